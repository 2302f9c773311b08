"""Maps, and how their predictions agree with observations."""

import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sthpc.report.panels.common import Panel, add_color_bar, label_of, read
from sthpc.report.reading import has_group

_MOST_PIXELS = 1500
_MOST_DOTS = 5000


def value_name(store: Path) -> str:
    return label_of(read(store, "samples").value)


def map_panels(store: Path) -> Iterator[Panel]:
    results, samples = thinned(read(store)), thinned(read(store, "samples"))
    unit = f" ({samples.value.attrs['units']})" if "units" in samples.value.attrs else ""
    if "uncertainty" in results:
        spread, title = results.uncertainty, "Uncertainty: a quarter of the interval"
    else:
        spread, title = np.sqrt(results["variance"]), "Standard deviation"
    name = f"Predicted {value_name(store)}"
    yield partial(draw_map, results.prediction, samples, "viridis", name)
    yield partial(draw_map, spread, samples, "magma", title + unit)


def agreement_panels(store: Path) -> Iterator[Panel]:
    if "observed" in (results := read(store)):
        yield partial(_agreement, thinned(results), "Held-out points", value_name(store))
    elif has_group(store, "validation"):
        left_out = thinned(read(store, "validation"))
        yield partial(_agreement, left_out, "Cross-validation", value_name(store))


def thinned(results: xr.Dataset) -> xr.Dataset:
    """Every so many values along each dimension, so that memory does not grow with the map."""
    most = {"x": _MOST_PIXELS, "y": _MOST_PIXELS, "point": 10 * _MOST_DOTS, "sample": _MOST_DOTS}
    sizes = {name: size for name, size in results.sizes.items() if name in most}
    return results.thin({name: math.ceil(size / most[str(name)]) for name, size in sizes.items()})


def draw_map(
    results: xr.DataArray, samples: xr.Dataset, colors: str, title: str, axes: Axes
) -> None:
    x, y, values = results.x.values, results.y.values, results.values
    sample_x, aspect = samples.x.values, 1.0
    if results.x.attrs.get("standard_name") == "longitude":
        if "point" in results.dims:  # they may lie on both sides of the date line
            middle = np.degrees(np.angle(np.nansum(np.exp(1j * np.radians(x)))))
            x = x - 360 * np.round((x - middle) / 360)
        middle = (np.nanmin(x) + np.nanmax(x)) / 2
        sample_x = sample_x - 360 * np.round((sample_x - middle) / 360)
        aspect = 1 / max(math.cos(math.radians(np.nanmean(y))), 0.1)
    if "point" in results.dims:
        size = float(np.clip(40_000 / len(x), 1, 40))
        image = axes.scatter(x, y, size, values, marker="s", cmap=colors, linewidths=0)
    else:
        image = axes.pcolormesh(x, y, values, cmap=colors, rasterized=True)  # type: ignore[assignment]
    ends = _color_limits(values)
    image.set_clim(*ends)
    limits = axes.axis()
    sides = np.nanmax(x) - np.nanmin(x), np.nanmax(y) - np.nanmin(y)
    is_transect = min(sides) < max(sides) / 20
    size = float(np.clip(1500 / len(sample_x), 0.3, 12))
    axes.scatter(sample_x, samples.y, size, "white", edgecolors="black", linewidths=size / 25)
    axes.axis(limits)
    axes.set(title=title, xlabel=label_of(results.x), ylabel=label_of(results.y))
    axes.set_aspect("auto" if is_transect else aspect)
    axes.locator_params(axis="x", nbins=4)
    beyond = bool((values < ends[0]).any()) + 2 * bool((values > ends[1]).any())
    extend = ("neither", "min", "max", "both")[beyond]
    add_color_bar(axes, image, extend=extend)


def _color_limits(values: np.ndarray) -> tuple[float, float]:
    """The whole span, unless a few extreme cells would flatten the rest."""
    finite = values[np.isfinite(values)]
    if not len(finite):
        return 0, 1
    lowest, low, high, highest = np.quantile(finite, [0, 0.05, 0.95, 1])
    return max(lowest, 2 * low - high), min(highest, 2 * high - low)


def _agreement(table: xr.Dataset, title: str, name: str, axes: Axes) -> None:
    axes.scatter(table.observed, table.prediction, 12, alpha=0.6, linewidths=0)
    if table.observed.notnull().any():
        middle = float(table.observed.mean())
        axes.axline((middle, middle), slope=1, color="gray", linewidth=1)
    axes.set(title=title, xlabel=f"observed {name}", ylabel="predicted")
