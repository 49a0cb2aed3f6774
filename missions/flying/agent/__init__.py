"""One agent's part of a mission that several processes fly together, with no leader."""
