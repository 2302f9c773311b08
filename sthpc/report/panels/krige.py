"""The figures of a kriging job."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sthpc.report.panels.common import Frames, Panel, label_of, tidy_dates
from sthpc.report.panels.maps import agreement_panels, map_panels, value_name
from sthpc.report.reading import StoreReader


def panels(store: StoreReader) -> Iterator[Panel | Frames]:
    yield from map_panels(store)
    if "variogram" in store.groups:
        quantity = store.group("samples").value.attrs["long_name"]
        if "boxcox_lambda" in store.results:
            quantity = f"Box-Cox of {quantity}"
        if "effects" in store.groups:
            quantity = f"residuals of {quantity}"
        table = store.group("variogram")
        yield partial(_space_time_variogram if "time_lag" in table else _variogram, table, quantity)
    yield from agreement_panels(store)
    if "map_rmse" in store.results and store.results.map_rmse.notnull():
        yield partial(_errors, store.results, value_name(store))
    if "periods" in store.groups:
        yield partial(_periods, store.group("periods"))
    if "effects" in store.groups:
        effects = store.group("effects")
        yield from (partial(_effect, effects.sel(covariate=n)) for n in effects.covariate.values)


def _errors(results: xr.Dataset, name: str, axes: Axes) -> None:
    """Each bar has a score's variable, its words and its colour."""
    bars = [("map_rmse", "to expect of the map", "C1")]
    if "observed" in results and results.observed.notnull().any():
        bars.append(("rmse", "at the held-out points", "C2"))
    bars += [
        ("loo_rmse", "cross-validation: kriging", "C0"),
        ("baseline_idw_rmse", "inverse distance weighting", "gray"),
        ("baseline_mean_rmse", "the plain mean", "gray"),
    ]
    scores, labels, colors = zip(*(bar for bar in bars if bar[0] in results), strict=True)
    drawn = axes.barh(labels, [float(results[score]) for score in scores], color=colors)
    axes.bar_label(drawn, fmt="%.4g", padding=3)
    axes.invert_yaxis()
    axes.margins(x=0.15)
    axes.set(title="The error of the map", xlabel=f"RMSE of {name}")


def _space_time_variogram(table: xr.Dataset, quantity: str, axes: Axes) -> None:
    lags = np.unique(table.time_lag)
    for number, lag in enumerate(lags[:: -(-len(lags) // 8) or 1]):
        bins = table.isel(bin=table.time_lag.values == lag)
        axes.plot(bins.distance, bins.gamma, "o", color=f"C{number}", markersize=3)
        # Bins by direction follow each other, and each direction has a line of its own.
        starts = np.flatnonzero(np.diff(bins.upper.values) <= 0) + 1
        line = (np.insert(bins[name].values, starts, np.nan) for name in ("distance", "fitted"))
        axes.plot(*line, color=f"C{number}", label=f"{lag:.4g}")
    axes.set(title=f"Variogram: {quantity}", xlabel=label_of(table.distance), ylabel="semivariance")
    axes.set(ylim=(0, None))
    if len(lags):
        axes.legend(title=label_of(table.time_lag), loc="lower right", ncols=4, fontsize="small")


def _periods(table: xr.Dataset, axes: Axes) -> None:
    axes.plot(table.time, table.rmse, "o-", markersize=3)
    axes.set(title="Cross-validation by period", ylabel="RMSE", ylim=(0, None))
    tidy_dates(axes)


def _effect(table: xr.Dataset, axes: Axes) -> None:
    axes.scatter(table.sample_value, table.partial_residual, 3, "gray", alpha=0.4, linewidths=0)
    axes.fill_between(table.value, table.lower, table.upper, alpha=0.4, linewidth=0)
    axes.plot(table.value, table.effect)
    title = f"Partial effect, with a 95% band ({float(table.freedom):.1f} degrees of freedom)"
    axes.set(title=title, xlabel=table.covariate.item(), ylabel="effect")


def _variogram(table: xr.Dataset, quantity: str, axes: Axes) -> None:
    sectors = np.round(table.azimuth.values / 30).astype(int) % 6
    for sector in np.unique(sectors):
        bins = table.isel(bin=sectors == sector)
        color = f"C{sector}"
        label = f"azimuth {30 * sector}" if sectors.any() else "sample"
        axes.plot(bins.distance, bins.gamma, "o", color=color, label=label, markersize=5)
        axes.plot(bins.distance, bins.fitted, color=color, label=None if sectors.any() else "model")
    axes.set(title=f"Variogram: {quantity}", xlabel=label_of(table.distance), ylabel="semivariance")
    axes.set(xlim=(0, None), ylim=(0, None))
    if len(sectors):
        axes.legend(loc="lower right", ncols=2)
