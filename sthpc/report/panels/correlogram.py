"""The figures of a correlogram job."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, SymLogNorm

from sthpc.report.panels.common import Panel, add_color_bar, label_of
from sthpc.report.reading import StoreReader

_MOST_LAGS = 1000
_SMALLEST_SHOWN = 1e-8
_SMALLEST_WORTH_A_LINE = 0.002
_STYLES = "-", "--", "-.", ":"


def panels(store: StoreReader) -> Iterator[Panel]:
    cube = store.results.correlation
    cube = cube.isel(dict.fromkeys(cube.dims, slice(_MOST_LAGS)))
    if cube.sizes["x_lag"] > 1:
        yield partial(_slice, cube.isel(time_lag=0), "Correlation at time lag 0")
        if cube.sizes["time_lag"] > 1:
            yield partial(_slice, cube.isel(y_lag=0), "Correlation at lag 0 in y")
    fits = store.group("fits") if "fits" in store.groups else None
    yield partial(_profile, cube.isel(time_lag=0, y_lag=0), fits, "space")
    yield partial(_profile, cube.isel(x_lag=0, y_lag=0), fits, "time")


def _slice(plane: xr.DataArray, title: str, axes: Axes) -> None:
    values = plane.values
    up, across = (plane[name] for name in plane.dims)
    colors = {"cmap": "viridis", "norm": LogNorm(_SMALLEST_SHOWN, 1, clip=True)}
    if (values < -_SMALLEST_SHOWN).any():
        colors = {"cmap": "RdBu_r", "norm": SymLogNorm(1e-4, vmin=-1, vmax=1)}
    else:
        values = np.maximum(values, _SMALLEST_SHOWN)
    image = axes.pcolormesh(across, up, values, rasterized=True, **colors)  # type: ignore[arg-type]
    add_color_bar(axes, image, format="%g")
    axes.set(title=title, xlabel=label_of(across), ylabel=label_of(up))
    axes.set_aspect(1 if up.name == "y_lag" else "auto")


def _profile(line: xr.DataArray, fits: xr.Dataset | None, axis: str, axes: Axes) -> None:
    count = max(np.flatnonzero(abs(line.values) > _SMALLEST_WORTH_A_LINE).max(initial=0) + 2, 6)
    axes.plot(line.values[:count], "ko", markersize=4, label="cube", zorder=3)
    if fits is not None:
        ranked = fits.stack(fit=["structure", "model"]).sortby("rank")
        # The best of ranked structure, since those of one are much alike.
        structures = ranked.structure.values.tolist()
        best_of_each = sorted(map(structures.index, set(structures)))
        for position, style in zip(best_of_each, _STYLES, strict=False):
            fit = ranked.isel(fit=position)
            label = f"{fit.structure.item()}, {fit.model.item()} (RESS {fit.ress.item():.3g})"
            axes.plot(fit[f"along_{axis}"].values[:count], style, label=label)
        axes.legend()
    axes.set(title=f"Along {axis}", xlabel=f"lag in {axis}", ylabel="correlation")
    axes.locator_params(axis="x", integer=True)
