"""Turns what users pass into checked float64 arrays."""
