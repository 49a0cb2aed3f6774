"""Readers of flights that other systems recorded."""
