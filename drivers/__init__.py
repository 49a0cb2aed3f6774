"""Sources of real measurements. Unit and frame conversions happen here."""
