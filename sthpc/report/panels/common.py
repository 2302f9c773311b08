"""What the figures of all kinds share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from sthpc.report.reading import open_results

Panel = Callable[[Axes], None]


def read(store: Path, group: str | None = None) -> xr.Dataset:
    return open_results(store, group, chunks=None)


def add_color_bar(axes: Axes, image: Any, **options: Any) -> None:
    axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)), **options)


def label_of(variable: xr.DataArray) -> str:
    name = variable.attrs.get("long_name", variable.name)
    return f"{name} ({variable.attrs['units']})" if "units" in variable.attrs else name
