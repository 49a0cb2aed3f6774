"""What every room may use: reading YAML, and progress on standard error."""
