"""kind = "btg": Bayesian transformed Gaussian maps."""
