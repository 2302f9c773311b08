"""The opening sentences about a correlogram."""

from collections.abc import Iterator

import xarray as xr

from sthpc.report.reading import StoreReader

_NEIGHBORS = {"time": (1, 0), "space": (0, 1), "both": (1, 1)}  # their lags in time and in x


def sentences(store: StoreReader) -> Iterator[str]:
    model = store.settings["model"]
    yield (
        f"These are the correlations of a space-time autoregression: {model['form']}, "
        f"order {model['order']}, rho_space {model['rho_space']:.15g}, "
        f"rho_time {model['rho_time']:.15g}."
    )
    if neighbors := ", ".join(_at_lag_one(store.results.correlation)):
        yield f"Neighbours correlate by {neighbors}."
    if "fits" in store.groups:
        fits = store.group("fits")
        best = fits.isel(fits["rank"].argmin(...))  # type: ignore[arg-type]
        yield (
            f"The covariance model that fits them best is {best.structure.item()}, "
            f"{best.model.item()} (RESS {float(best.ress):.4g})."
        )


def _at_lag_one(cube: xr.DataArray) -> Iterator[str]:
    corner = cube.isel(time_lag=slice(2), y_lag=0, x_lag=slice(2)).load()
    for direction, (time_lag, x_lag) in _NEIGHBORS.items():
        if time_lag in corner.time_lag and x_lag in corner.x_lag:
            correlation = corner.sel(time_lag=time_lag, x_lag=x_lag)
            if correlation.notnull():
                yield f"{float(correlation):.6g} in {direction}"
