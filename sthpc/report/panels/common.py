"""What the figures of all kinds share."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from sthpc.report.reading import label_text

Panel = Callable[[Axes], None]


class Frames(NamedTuple):
    """One figure at two or more times."""

    panels: list[Panel]


def add_color_bar(axes: Axes, image: Any, **options: Any) -> None:
    axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)), **options)


def label_of(variable: xr.DataArray) -> str:
    name = variable.attrs.get("long_name", variable.name)
    return f"{name} ({variable.attrs['units']})" if "units" in variable.attrs else name


def time_text(time: np.ndarray) -> str:
    return label_text(time) if time.dtype.kind == "M" else f"time {time:g}"


def tidy_dates(axes: Axes) -> None:
    """For an x axis that may hold dates."""
    if isinstance(locator := axes.xaxis.get_major_locator(), AutoDateLocator):
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
