"""Kriging with all samples, however many. `workflow` has the steps, and `kriging` the result."""
