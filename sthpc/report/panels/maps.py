"""Maps, and how their predictions agree with observations."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sthpc.report.panels.common import Frames, Panel, add_color_bar, label_of, time_text
from sthpc.report.reading import StoreReader

_MOST_PIXELS = 1500
_MOST_TIMES = 48
_MOST_DOTS = 5000


class _Moment(NamedTuple):
    """A map, the samples of its time, and that time as the end of a title."""

    results: xr.Dataset
    samples: xr.Dataset
    when: str = ""


def value_name(store: StoreReader) -> str:
    return label_of(store.group("samples").value)


def map_panels(store: StoreReader) -> Iterator[Panel | Frames]:
    """The times of a cube share one colour scale."""
    results = thinned(store.results)
    samples = store.group("samples")
    unit = f" ({samples.value.attrs['units']})" if "units" in samples.value.attrs else ""
    moments = [_Moment(results, thinned(samples))]
    if "time" in results.dims:
        results = results.thin(time=math.ceil(results.sizes["time"] / _MOST_TIMES))
        moments = [_moment(results.isel(time=n), samples) for n in range(results.sizes["time"])]

    title = f"Predicted {value_name(store)}"
    maps = [moment.results.prediction.load() for moment in moments]
    ends = _color_limits(np.array(maps))
    frames: list[Panel] = [
        partial(draw_map, prediction, moment.samples, "viridis", title + moment.when, ends=ends)
        for prediction, moment in zip(maps, moments, strict=True)
    ]
    yield Frames(frames) if len(frames) > 1 else frames[0]

    first = moments[0]
    if "uncertainty" in results:
        spread = first.results["uncertainty"]
        title = "Uncertainty: a quarter of the interval"
    else:
        spread = first.results["variance"] ** 0.5
        title = "Standard deviation"
    yield partial(draw_map, spread, first.samples, "magma", title + unit + first.when)


def _moment(results: xr.Dataset, samples: xr.Dataset) -> _Moment:
    present = np.flatnonzero(samples.time.values == results.time.values)
    when = f", {time_text(results.time.values)}"
    return _Moment(results, thinned(samples.isel(sample=present)), when)


def agreement_panels(store: StoreReader) -> Iterator[Panel]:
    if "observed" in store.results:
        yield partial(_agreement, thinned(store.results), "Held-out points", value_name(store))
    elif "validation" in store.groups:
        left_out = thinned(store.group("validation"))
        yield partial(_agreement, left_out, "Cross-validation", value_name(store))


def thinned(results: xr.Dataset) -> xr.Dataset:
    """Every so many values along each dimension, so that memory does not grow with the map."""
    pixels = _MOST_PIXELS // (3 if "time" in results.dims else 1)
    most = {"x": pixels, "y": pixels, "point": 10 * _MOST_DOTS, "sample": _MOST_DOTS}
    sizes = {name: size for name, size in results.sizes.items() if name in most and size}
    return results.thin({name: math.ceil(size / most[str(name)]) for name, size in sizes.items()})


def draw_map(
    results: xr.DataArray,
    samples: xr.Dataset,
    colors: str,
    title: str,
    axes: Axes,
    ends: tuple[float, float] | None = None,
) -> None:
    x = results.x.values
    y = results.y.values
    values = results.values
    sample_x = samples.x.values
    aspect = 1.0
    if results.x.attrs.get("standard_name") == "longitude":
        if "point" in results.dims:  # they may lie on both sides of the date line
            middle = np.degrees(np.angle(np.nansum(np.exp(1j * np.radians(x)))))
            x = x - 360 * np.round((x - middle) / 360)
        middle = (np.nanmin(x) + np.nanmax(x)) / 2
        sample_x = sample_x - 360 * np.round((sample_x - middle) / 360)
        aspect = 1 / max(math.cos(math.radians(np.nanmean(y))), 0.1)
    if "point" in results.dims:
        size = float(np.clip(40_000 / len(x), 1, 40))
        outline = {"edgecolors": "gray", "linewidths": 0.4 if len(x) < 500 else 0}
        image = axes.scatter(x, y, size, values, marker="s", cmap=colors, **outline)  # type: ignore[arg-type]
    else:
        rising = results.sortby(["x", "y"]).transpose("y", "x").values
        extent = *_span(x, y), *_span(y, x)
        image = axes.imshow(rising, colors, origin="lower", extent=extent)  # type: ignore[assignment]
    ends = ends or _color_limits(values)
    image.set_clim(*ends)
    limits = axes.axis()
    sides = np.nanmax(x) - np.nanmin(x), np.nanmax(y) - np.nanmin(y)
    is_transect = min(sides) < max(sides) / 20
    size = float(np.clip(1500 / max(len(sample_x), 1), 0.3, 12))
    axes.scatter(sample_x, samples.y, size, "white", edgecolors="black", linewidths=size / 25)
    axes.axis(limits)
    axes.set(title=title, xlabel=label_of(results.x), ylabel=label_of(results.y))
    axes.set_aspect("auto" if is_transect else aspect)
    axes.locator_params(axis="x", nbins=4)
    add_color_bar(axes, image, extend=_ends_exceeded(values, *ends))


def _ends_exceeded(values: np.ndarray, low: float, high: float) -> str:
    """In the words of a colour bar's `extend`."""
    if (values < low).any():
        return "both" if (values > high).any() else "min"
    return "max" if (values > high).any() else "neither"


def _span(centers: np.ndarray, across: np.ndarray) -> tuple[float, float]:
    """The outer edges of the cells along one axis. A lone cell is as wide as those of the other."""
    spaced = centers if len(centers) > 1 else across
    half = abs(spaced[1] - spaced[0]) / 2 if len(spaced) > 1 else 0.5
    return centers.min() - half, centers.max() + half


def _color_limits(values: np.ndarray) -> tuple[float, float]:
    """The whole span, unless a few extreme cells would flatten the rest."""
    finite = values[np.isfinite(values)]
    if not len(finite):
        return 0, 1
    lowest, low, high, highest = np.quantile(finite, [0, 0.05, 0.95, 1])
    if highest - lowest <= 1e-6 * abs(highest):  # one value, but for rounding
        return min(0.9 * lowest, 1.1 * lowest), max(0.9 * highest, 1.1 * highest) or 1
    if high == low:
        return lowest, highest
    return max(lowest, 2 * low - high), min(highest, 2 * high - low)


def _agreement(table: xr.Dataset, title: str, name: str, axes: Axes) -> None:
    size = float(np.clip(3000 / table.observed.size, 6, 40))
    axes.scatter(table.observed, table.prediction, size, alpha=0.6, linewidths=0, zorder=3)
    if table.observed.notnull().any():
        middle = float(table.observed.mean())
        axes.axline((middle, middle), slope=1, color="gray", linewidth=1)
    axes.set(title=title, xlabel=f"observed {name}", ylabel="predicted")
