"""Reading and showing a log."""
