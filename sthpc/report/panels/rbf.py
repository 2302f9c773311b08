"""The figures of an RBF job."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sthpc.report.panels.common import Panel, label_of
from sthpc.report.panels.maps import agreement_panels, draw_map, thinned, value_name
from sthpc.report.reading import StoreReader


def panels(store: StoreReader) -> Iterator[Panel]:
    results = thinned(store.results)
    samples = thinned(store.group("samples"))
    # In more than two dimensions, the middle slice is drawn.
    beyond = {name: n // 2 for name, n in results.sizes.items() if name not in ("x", "y", "point")}
    results = results.isel(beyond)
    title = f"Predicted {value_name(store)}"
    where = "".join(f", {name} = {float(results[name]):g}" for name in beyond)
    error = "log10_error" if "log10_error" in results else "log10_rounding"
    quantity = "the error" if error == "log10_error" else "the bound on rounding"
    for name, colors, text in (
        ("prediction", "viridis", title),
        (error, "magma", f"log10 of {quantity}"),
    ):
        values = results[name].where(np.isfinite(results[name]))
        if "y" in results.coords:
            yield partial(draw_map, values, samples, colors, text + where)
        else:
            yield partial(_curve, values, samples if name == "prediction" else None, text)
    if "mn" in store.groups:
        yield partial(_against_shape, store.group("mn"), "log10_mn", results, "MN curve")
    if "loocv" in store.groups and np.isfinite(store.group("loocv").log10_rmse).any():
        yield partial(_against_shape, store.group("loocv"), "log10_rmse", results, "Leave-one-out")
    yield from agreement_panels(store)


def _curve(values: xr.DataArray, samples: xr.Dataset | None, title: str, axes: Axes) -> None:
    axes.plot(values.x, values, "." if "point" in values.dims else "-")
    if samples is not None:
        axes.plot(samples.x, samples.value, "ko", markersize=3)
    axes.set(title=title, xlabel=label_of(values.x))


def _against_shape(
    table: xr.Dataset, name: str, results: xr.Dataset, title: str, axes: Axes
) -> None:
    is_curve = name == "log10_mn"
    axes.plot(table["shape"], table[name], "-" if is_curve else "o-")
    if "shape" in results:
        shape = float(results["shape"])
        axes.axvline(shape, color="gray", linestyle=":", label=f"shape used, {shape:g}")
        axes.legend()
    if not is_curve:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
    axes.set(title=title, xlabel="shape", ylabel="log10 MN" if is_curve else "log10 RMS error")
