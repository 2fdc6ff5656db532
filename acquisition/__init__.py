"""Plans, limits, bias sequencing, the measurement loop and wafer runs."""
