"""Shared records and protocols, the loop, tracking, safety and the flight log.

Internal: any name here may change. Programs import from `volary`.
"""
