"""The figures of a kriging job."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sthpc.report.panels.common import Panel, label_of, read
from sthpc.report.panels.maps import agreement_panels, map_panels
from sthpc.report.reading import has_group


def panels(store: Path) -> Iterator[Panel]:
    yield from map_panels(store)
    if has_group(store, "variogram"):
        name = read(store, "samples").value.attrs["long_name"]
        of = f"Box-Cox of {name}" if "boxcox_lambda" in read(store) else name
        yield partial(_variogram, read(store, "variogram"), of)
    yield from agreement_panels(store)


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
