"""Orders, scripts, agents, and one flight from start to results."""
