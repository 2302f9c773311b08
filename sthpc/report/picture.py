"""One picture of a map: prediction, uncertainty, the model and validation."""

import math
from pathlib import Path

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sthpc.errors import InputError, SthpcError
from sthpc.report.reading import has_group, open_results, unfinished_note
from sthpc.report.sweep_picture import draw_scores

_FORMATS = (".png", ".pdf", ".svg")
_MOST_PIXELS = 1500
_MOST_DOTS = 5000


def save_picture(store: Path, path: Path) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: a picture's name ends in one of {', '.join(_FORMATS)}.")
    # Users' names stay text, even with dollar signs in them.
    with matplotlib.rc_context({"text.parse_math": False, "axes.formatter.useoffset": False}):
        try:
            figure = _draw(store)
        except (ValueError, RuntimeError) as error:
            if isinstance(error, InputError):
                raise
            raise SthpcError(
                f"{store} cannot be read ({error}). Check it with `sthpc status --verify`."
            ) from None
        try:
            figure.savefig(path, dpi=130)
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror}. Try another -o.") from None


def _draw(store: Path) -> Figure:
    if "sweep" in (whole := open_results(store, chunks=None)).settings:
        return draw_scores(whole, store)
    results = _thinned(whole)
    samples = _thinned(open_results(store, "samples", chunks=None))
    figure = Figure(figsize=(12, 8.5), layout="constrained")
    (left, right), (below_left, below_right) = figure.subplots(2, 2, height_ratios=(3, 2))
    name = samples.value.attrs["long_name"]
    unit = f" ({samples.value.attrs['units']})" if "units" in samples.value.attrs else ""
    _map(left, results, results.prediction.values, samples, "viridis", f"Predicted {name}{unit}")
    if "uncertainty" in results:
        spread, title = results.uncertainty.values, "Uncertainty: a quarter of the interval"
    else:
        spread, title = np.sqrt(results["variance"].values), "Standard deviation"
    _map(right, results, spread, samples, "magma", title + unit)
    if has_group(store, "density"):
        _densities(below_left, open_results(store, "density", chunks=None), name + unit)
    elif has_group(store, "posterior"):
        table = open_results(store, "posterior", chunks=None)
        below_left.plot(table["lambda"], table.probability)
        below_left.set(title="Posterior of lambda", xlabel="lambda", ylabel="probability below")
    if has_group(store, "variogram"):
        of = f"Box-Cox of {name}" if "boxcox_lambda" in results else name
        _variogram(below_left, open_results(store, "variogram", chunks=None), of)
    if "observed" in results:
        _agreement(below_right, results, "Held-out points", name + unit)
    elif has_group(store, "validation"):
        left_out = _thinned(open_results(store, "validation", chunks=None))
        _agreement(below_right, left_out, "Cross-validation", name + unit)
    for axes in (below_left, below_right):
        axes.set_visible(axes.has_data())
    if unfinished_note(store):
        figure.suptitle("UNFINISHED: some values are lacking", color="crimson")
    return figure


def _thinned(results: xr.Dataset) -> xr.Dataset:
    """Every so many values along each dimension, so that memory does not grow with the map."""
    most = {"x": _MOST_PIXELS, "y": _MOST_PIXELS, "point": 10 * _MOST_DOTS, "sample": _MOST_DOTS}
    sizes = {name: size for name, size in results.sizes.items() if name in most}
    return results.thin({name: math.ceil(size / most[str(name)]) for name, size in sizes.items()})


def _map(
    axes: Axes,
    results: xr.Dataset,
    values: np.ndarray,
    samples: xr.Dataset,
    colors: str,
    title: str,
) -> None:
    x, y = results.x.values, results.y.values
    sample_x, aspect = samples.x.values, 1.0
    if results.x.attrs["standard_name"] == "longitude":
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
    axes.set(title=title, xlabel=_label(results.x), ylabel=_label(results.y))
    axes.set_aspect("auto" if is_transect else aspect)
    axes.locator_params(axis="x", nbins=4)
    beyond = bool((values < ends[0]).any()) + 2 * bool((values > ends[1]).any())
    extend = ("neither", "min", "max", "both")[beyond]
    axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)), extend=extend)


def _color_limits(values: np.ndarray) -> tuple[float, float]:
    """The whole span, unless a few extreme cells would flatten the rest."""
    finite = values[np.isfinite(values)]
    if not len(finite):
        return 0, 1
    lowest, low, high, highest = np.quantile(finite, [0, 0.05, 0.95, 1])
    return max(lowest, 2 * low - high), min(highest, 2 * high - low)


def _label(variable: xr.DataArray) -> str:
    name = variable.attrs.get("long_name", variable.name)
    return f"{name} ({variable.attrs['units']})" if "units" in variable.attrs else name


def _variogram(axes: Axes, table: xr.Dataset, of: str) -> None:
    sectors = np.round(table.azimuth.values / 30).astype(int) % 6
    for sector in np.unique(sectors):
        own, color = table.isel(bin=sectors == sector), f"C{sector}"
        label = f"azimuth {30 * sector}" if sectors.any() else "sample"
        axes.plot(own.distance, own.gamma, "o", color=color, label=label, markersize=5)
        axes.plot(own.distance, own.fitted, color=color, label=None if sectors.any() else "model")
    axes.set(title=f"Variogram: {of}", xlabel=_label(table.distance), ylabel="semivariance")
    axes.set(xlim=(0, None), ylim=(0, None))
    if len(sectors):
        axes.legend(loc="lower right", ncols=2)


def _densities(axes: Axes, curves: xr.Dataset, name: str) -> None:
    for x, y, density in zip(curves.x.values, curves.y.values, curves.density.values, strict=True):
        axes.plot(curves.z, density, label=f"({x:g}, {y:g})")
    axes.set(title="Predictive densities", xlabel=name, ylabel="density", ylim=(0, None))
    if curves.sizes["place"] <= 10:
        axes.legend()


def _agreement(axes: Axes, table: xr.Dataset, title: str, name: str) -> None:
    axes.scatter(table.observed, table.prediction, 12, alpha=0.6, linewidths=0)
    if table.observed.notnull().any():
        middle = float(table.observed.mean())
        axes.axline((middle, middle), slope=1, color="gray", linewidth=1)
    axes.set(title=title, xlabel=f"observed {name}", ylabel="predicted")
