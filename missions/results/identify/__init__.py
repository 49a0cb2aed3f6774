"""From a flight to an airframe file."""
