"""Vehicles, trackers and recorded flights. Unit and frame conversions happen here.

Internal: any name here may change. Programs import from `missions` and `planning`.
"""
