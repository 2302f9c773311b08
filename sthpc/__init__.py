"""Batch space-time statistics: one job file in, one Zarr store out."""

__version__ = "0.1.0"
