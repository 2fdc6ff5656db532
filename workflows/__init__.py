"""Whole jobs that join the folders: the demo, a simulated bench, a batch."""
