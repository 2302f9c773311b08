"""The figures of a BTG job."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sthpc.report.panels.common import Frames, Panel
from sthpc.report.panels.maps import agreement_panels, draw_map, map_panels, thinned, value_name
from sthpc.report.reading import StoreReader

_MOST_THRESHOLDS = 4


def panels(store: StoreReader) -> Iterator[Panel | Frames]:
    yield from map_panels(store)
    results = thinned(store.results)
    samples = thinned(store.group("samples"))
    for number, threshold in enumerate(results.get("threshold", [])[:_MOST_THRESHOLDS]):
        title = f"Probability above {float(threshold):g}"
        values = results.exceedance[..., number]
        yield partial(draw_map, values, samples, "YlOrRd", title, ends=(0, 1))
    if "density" in store.groups:
        yield partial(_densities, store.group("density"), value_name(store))
    if "posterior" in store.groups:
        table = store.group("posterior")
        yield from (
            partial(_posterior, table[name]) for name in table if np.ptp(table[name].values)
        )
    yield from agreement_panels(store)


def _posterior(quantiles: xr.DataArray, axes: Axes) -> None:
    axes.plot(quantiles, quantiles.probability)
    axes.set(title=f"Posterior of {quantiles.name}", xlabel=quantiles.name)
    axes.set(ylabel="probability below", ylim=(0, 1))


def _densities(curves: xr.Dataset, name: str, axes: Axes) -> None:
    for x, y, density in zip(curves.x.values, curves.y.values, curves.density.values, strict=True):
        axes.plot(curves.z, density, label=f"({x:g}, {y:g})")
    axes.set(title="Predictive densities", xlabel=name, ylabel="density", ylim=(0, None))
    if curves.sizes["place"] <= 10:
        axes.legend()
