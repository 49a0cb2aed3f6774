"""Each peer beside us on the same work."""
