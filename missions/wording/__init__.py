"""Results in words, for the terminal and the report."""

MAX_LISTED = 20  # vehicles
