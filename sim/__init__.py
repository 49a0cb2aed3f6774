"""The simulator: physics, onboard control, sensors and faults.

Internal: any name here may change. Programs import from `missions` and `planning`.
"""
