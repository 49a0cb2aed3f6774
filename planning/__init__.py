"""Planners and learned controllers, a subpackage for each method."""
