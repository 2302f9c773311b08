"""Batch space-time statistics: one job file in, one Zarr store out."""

from sthpc._api import compute, open, run
from sthpc._version import __version__
from sthpc.errors import InputError, SthpcError, SthpcWarning, Stopped

__all__ = [
    "InputError",
    "SthpcError",
    "SthpcWarning",
    "Stopped",
    "__version__",
    "compute",
    "open",
    "run",
]
