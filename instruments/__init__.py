"""VISA drivers behind small protocols: analyser, bias source, prober."""
