"""Submitting jobs to Slurm, and seeing them through its time limit."""
