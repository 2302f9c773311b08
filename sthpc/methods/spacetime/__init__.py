"""Covariances in space and time: their models, their fitting, and kriging with them."""
