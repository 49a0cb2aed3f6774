"""Distributed RRT-Q^X: decentralized navigation among teammates and strangers."""
