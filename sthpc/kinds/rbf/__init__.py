"""`kind = "rbf"`: interpolation by radial basis functions, in arbitrary precision."""
