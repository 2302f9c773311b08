"""Covariance models, in space and in space and time."""
