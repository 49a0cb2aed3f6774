"""One mission flown many times, over seeds, parameter sweeps and random faults."""
