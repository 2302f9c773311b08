"""Fitting covariance models: to sample variograms, or by likelihood."""
