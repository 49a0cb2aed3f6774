"""What `volary train` can learn: a module for each, with a function `run`."""
