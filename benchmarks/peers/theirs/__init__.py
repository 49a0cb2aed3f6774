"""What runs in the peers' interpreter, which needs nothing of Volary's installed."""
