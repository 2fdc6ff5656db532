"""Strategies that choose the next bias from the points measured so far."""
