"""The last stages of a tick: keeping apart, and answering faults."""
