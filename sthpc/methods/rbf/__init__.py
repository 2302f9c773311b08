"""Interpolation by shifted surface splines and multiquadrics, in arbitrary precision.

Start with `problem`, which has the types, and `solver`, which has the workflow.
"""
