"""Timed routes that keep clear of each other: the planner of `navigate`, and of detours."""
