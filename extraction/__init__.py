"""Sweep in, model out: choice of points, methods and uncertainty."""
