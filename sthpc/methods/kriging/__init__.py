"""Kriging: with all samples at once, or in a moving neighbourhood."""
