"""`kind = "correlogram"`: a cube of STAR correlations, and covariance models fitted to it."""
