"""Lab files, the preflight check, and flying with real drivers."""
