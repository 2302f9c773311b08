"""Batch space-time statistics: one job file in, one Zarr store out."""

from sthpc.errors import InputError, SthpcError, SthpcWarning, Stopped

__version__ = "0.1.0"

from sthpc._api import open, run

__all__ = ["InputError", "SthpcError", "SthpcWarning", "Stopped", "open", "run"]
