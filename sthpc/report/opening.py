"""The result of a job in a few plain sentences."""

from collections.abc import Iterator
from pathlib import Path

import xarray as xr

from sthpc.report.reading import read

_METHODS = {
    "krige": "kriging",
    "btg": "Bayesian transformed Gaussian prediction",
    "rbf": "an exact spline",
}
_LEFT_OUT = {
    "leave-one-out": "samples left out in turn",
    "leave-site-out": "samples left out a site at a time",
}


def opening_sentences(store: Path) -> Iterator[str]:
    results = read(store)
    lines = results.summary
    if "sweep" in results.settings:
        yield f"This sweep of {results.kind} jobs has these cases: {lines['Cases']}."
        if "Best" in lines:
            yield f"The best is {lines['Best']}."
    elif results.kind == "correlogram":
        yield f"These are the correlations of a space-time autoregression: {lines['Process']}."
        if "At lag 1" in lines:
            yield f"Neighbours correlate by {lines['At lag 1']}."
        if "Best fit" in lines:
            yield f"The covariance model that fits them best is {lines['Best fit']}."
    elif results.kind == "starima":
        yield from _about_series(results)
    else:
        yield from _about_map(results, read(store, "samples").value)


def _about_map(results: xr.Dataset, samples: xr.DataArray) -> Iterator[str]:
    targets = "points" if "point" in results.dims else "cells"
    yield (
        f"This predicts {samples.long_name} at {results.prediction.size:,} {targets} from "
        f"{samples.size:,} samples, by {_METHODS[results.kind]}."
    )
    if "trusted_digits" in results:
        yield f"At least {int(results.trusted_digits):,} digits of each are free of rounding error."
    if "rmse" in results and results.scored:
        known = _LEFT_OUT.get(results.rmse.long_name.split()[0], "known values")
        unit = f" (in {samples.units})" if "units" in samples.attrs else ""
        error = f"{float(results.rmse):.4g}{unit}"
        yield f"Against {int(results.scored):,} {known}, its RMS error is {error}."
    if "coverage" in results and results.scored:
        level = results.resolved_settings["interval"]["level"]
        yield f"Its {100 * level:g}% intervals hold {float(results.coverage):.1%} of them."


def _about_series(results: xr.Dataset) -> Iterator[str]:
    lines = results.summary
    if "Simulation" in lines:
        yield f"This is a simulation of {lines['Simulation']}."
    else:
        yield f"This is a STARIMA model of {lines['Series']}."
    beginnings = {
        "Residuals": "Its residuals",
        "Shift": "The intervention's shift is",
        "1 step ahead": "Forecasts one step ahead have",
        "Control": "To reach the target,",
    }
    yield from (f"{words} {lines[key]}." for key, words in beginnings.items() if key in lines)
