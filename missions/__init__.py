"""Mission files, the command line, reports and campaigns."""
