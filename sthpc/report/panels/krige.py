"""The figures of a kriging job."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sthpc.report.panels.common import Frames, Panel, label_of, tidy_dates
from sthpc.report.panels.maps import agreement_panels, map_panels
from sthpc.report.reading import has_group, read


def panels(store: Path) -> Iterator[Panel | Frames]:
    yield from map_panels(store)
    if has_group(store, "variogram"):
        name = read(store, "samples").value.attrs["long_name"]
        of = f"Box-Cox of {name}" if "boxcox_lambda" in read(store) else name
        table = read(store, "variogram")
        of = f"residuals of {of}" if has_group(store, "effects") else of
        yield partial(_space_time_variogram if "time_lag" in table else _variogram, table, of)
    yield from agreement_panels(store)
    if has_group(store, "periods"):
        yield partial(_periods, read(store, "periods"))
    if has_group(store, "effects"):
        effects = read(store, "effects")
        yield from (partial(_effect, effects.sel(covariate=n)) for n in effects.covariate.values)


def _space_time_variogram(table: xr.Dataset, of: str, axes: Axes) -> None:
    lags = np.unique(table.time_lag)
    for number, lag in enumerate(lags[:: -(-len(lags) // 8) or 1]):
        own = table.isel(bin=table.time_lag.values == lag)
        axes.plot(own.distance, own.gamma, "o", color=f"C{number}", markersize=3)
        axes.plot(own.distance, own.fitted, color=f"C{number}", label=f"{lag:.4g}")
    axes.set(title=f"Variogram: {of}", xlabel=label_of(table.distance), ylabel="semivariance")
    axes.set(ylim=(0, None))
    if len(lags):
        axes.legend(title=label_of(table.time_lag), loc="lower right", ncols=4, fontsize="small")


def _periods(table: xr.Dataset, axes: Axes) -> None:
    axes.plot(table.time, table.rmse, "o-", markersize=3)
    axes.set(title="Cross-validation by period", ylabel="RMSE", ylim=(0, None))
    tidy_dates(axes)


def _effect(own: xr.Dataset, axes: Axes) -> None:
    axes.scatter(own.sample_value, own.partial_residual, 3, "gray", alpha=0.4, linewidths=0)
    axes.fill_between(own.value, own.lower, own.upper, alpha=0.4, linewidth=0)
    axes.plot(own.value, own.effect)
    title = f"Partial effect, with a 95% band ({float(own.freedom):.1f} degrees of freedom)"
    axes.set(title=title, xlabel=own.covariate.item(), ylabel="effect")


def _variogram(table: xr.Dataset, of: str, axes: Axes) -> None:
    sectors = np.round(table.azimuth.values / 30).astype(int) % 6
    for sector in np.unique(sectors):
        own, color = table.isel(bin=sectors == sector), f"C{sector}"
        label = f"azimuth {30 * sector}" if sectors.any() else "sample"
        axes.plot(own.distance, own.gamma, "o", color=color, label=label, markersize=5)
        axes.plot(own.distance, own.fitted, color=color, label=None if sectors.any() else "model")
    axes.set(title=f"Variogram: {of}", xlabel=label_of(table.distance), ylabel="semivariance")
    axes.set(xlim=(0, None), ylim=(0, None))
    if len(sectors):
        axes.legend(loc="lower right", ncols=2)
