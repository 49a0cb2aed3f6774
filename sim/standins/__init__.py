"""Stand-ins that speak each wire protocol. They share no conversion with the drivers."""
