"""Vehicles, trackers and recorded flights. Unit and frame conversions happen here."""
