"""Batch space-time statistics: one job file in, one Zarr store out."""

from typing import TYPE_CHECKING, Any

from sthpc._api import compute, open, run
from sthpc._version import __version__
from sthpc.errors import InputError, SthpcError, SthpcWarning, Stopped

if TYPE_CHECKING:
    from sthpc.kinds.krige.regressor import KrigingRegressor

__all__ = [
    "InputError",
    "KrigingRegressor",
    "SthpcError",
    "SthpcWarning",
    "Stopped",
    "__version__",
    "compute",
    "open",
    "run",
]


def __getattr__(name: str) -> Any:
    # Late, so that `import sthpc` and `sthpc --help` are instant.
    if name != "KrigingRegressor":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from sthpc.kinds.krige.regressor import KrigingRegressor

    return KrigingRegressor


def __dir__() -> list[str]:
    return [*globals(), "KrigingRegressor"]
