"""The Bayesian transformed Gaussian model of De Oliveira, Kedem and Short (1997)."""
