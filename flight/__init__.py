"""Shared records and protocols, the loop, tracking, safety and the flight log."""
