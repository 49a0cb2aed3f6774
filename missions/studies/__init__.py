"""Many flights: campaigns, training, and the papers' experiments."""
