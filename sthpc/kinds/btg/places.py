"""The places of predictive.at, at which a BTG job gives whole distributions."""

import numpy as np

from sthpc.kinds.btg.settings import Settings
from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.mapping.observations import Observations
from sthpc.methods.arrays import Floats
from sthpc.methods.trend.classes import label_of, trend_columns


def read_places(settings: Settings, observations: Observations, inputs: Inputs) -> Floats:
    """A row for each: x, y, and the columns that the samples' covariates have."""
    known = observations.covariates
    given = list(zip(*settings.predictive.at, strict=True))

    def numbers(name: str, cells: tuple[float | str, ...]) -> Floats:
        if words := [cell for cell in cells if isinstance(cell, str)]:
            raise inputs.error(f"predictive.at has {words[0]!r} for {name}. Give a number.")
        return np.array(cells)

    x = numbers("x", given[0])
    y = numbers("y", given[1])
    if observations.frame.out_of_range(x, y).any():
        raise inputs.error("predictive.at needs longitudes and latitudes, as data.crs says.")
    values = {}
    for name, cells in zip(settings.covariates_of_places, given[2:], strict=True):
        is_class = name in known.classes
        values[name] = np.array(list(map(label_of, cells))) if is_class else numbers(name, cells)
    for name, layers in known.rasters.items():
        values |= layers.raster.at(x, y)
        if (is_lacking := np.isnan(values[name])).any():
            raise inputs.error(
                f"{layers.raster.path} has no value at place {is_lacking.argmax() + 1} of "
                "predictive.at. Move or remove it."
            )
    names = settings.trend.columns
    covariates, unsampled = trend_columns([values[name] for name in names], known.classes_of(names))
    if unsampled is not None:
        raise inputs.error(f"predictive.at has {max(unsampled)}, which no sample has. Change it.")
    return np.column_stack([x, y] if covariates is None else [x, y, covariates])
