"""The simulator: physics, onboard control, sensors and faults."""
