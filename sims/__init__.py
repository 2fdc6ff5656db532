"""Simulated instruments that serve the wire protocols, all wired to one transistor."""
