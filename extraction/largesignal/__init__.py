"""Nonlinear models from harmonics, DC curves and multi-bias sweeps."""
