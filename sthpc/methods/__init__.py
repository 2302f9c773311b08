"""The mathematics. It takes arrays and returns values, and knows nothing of files or clusters.

The names here are public; the modules behind them are not.
"""

import importlib
from typing import Any

_HOMES = {
    "Component": "covariance.spatial",
    "Covariance": "covariance.spatial",
    "Samples": "samples",
    "GlobalKriging": "kriging.global_kriging",
    "LocalKriging": "kriging.local_kriging",
    "Neighborhood": "kriging.neighborhood",
    "SpaceTimeCovariance": "covariance.space_time",
    "GlobalSpaceTimeKriging": "kriging.space_time_global",
    "LocalSpaceTimeKriging": "kriging.space_time_local",
    "Btg": "btg.model",
    "Prior": "btg.prior",
    "Transformation": "btg.prior",
    "Star": "correlogram.model",
    "Weights": "starima.weights",
    "Starima": "starima.model",
    "Transfer": "starima.transfer",
    "StarimaFit": "starima.estimation",
    "next_inputs": "starima.control",
    "Spline": "rbf.spline",
    "MnCurve": "rbf.mn_curve",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    # Late, so that a worker loads only the method that it runs.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
