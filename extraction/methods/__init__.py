"""The small-signal extraction methods, one to a module."""
