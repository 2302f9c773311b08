"""Correlations of space-time autoregressions (STAR), and covariance models fitted to them."""
