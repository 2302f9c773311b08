"""Interpolation by shifted surface splines and multiquadrics, in arbitrary precision."""
