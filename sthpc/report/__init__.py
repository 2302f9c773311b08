"""Looking at results. It reads stores, nothing else."""
