"""Nonlinear devices and harmonic balance."""
