"""Rasters in Zarr or NetCDF: named variables over axes of cell centres, and perhaps over time."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sthpc.errors import InputError
from sthpc.io import names
from sthpc.io.rasters.axes import are_degrees, cell_indices, find_axis, widened
from sthpc.io.rasters.blocks import Cells, block_shape, read_cells
from sthpc.io.rasters.opening import decoded, open_dataset, stated_crs, value_attributes
from sthpc.io.rasters.periods import Periods, is_time, read_periods
from sthpc.io.rasters.request import Request
from sthpc.io.source import quoted


@dataclass(frozen=True)
class ArrayFile:
    path: Path
    x: NDArray[np.float64]  # cell centres, in the file's order
    y: NDArray[np.float64]
    crs: str | None
    variables: dict[str, str]  # the name in the file, by the name that was asked for
    x_dimension: str
    y_dimension: str
    time_dimension: str | None
    periods: Periods | None
    has_axes_in_degrees: bool

    is_upright = True

    def outline(self) -> tuple[float, float, float, float]:
        """West, south, east and north, of the cells' centres."""
        return self.x.min(), self.y.min(), self.x.max(), self.y.max()

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.y), len(self.x)

    def cells(self, x: NDArray[Any], y: NDArray[Any], geographic: bool) -> Cells:
        return cell_indices(self.y, y, False), cell_indices(self.x, x, geographic)

    def read(self, cells: Cells) -> dict[str, NDArray[np.float64]]:
        """The `cells` are rows, columns, and then layers in time if there are any."""
        dimensions = self.y_dimension, self.x_dimension, self.time_dimension
        along = dict(zip(dimensions, cells, strict=False))
        with open_dataset(self.path) as dataset:
            return {
                name: _read(dataset.variables[stored], along)
                for name, stored in self.variables.items()
            }


def _read(variable: Any, along: Mapping[str | None, NDArray[np.intp]]) -> NDArray[np.float64]:
    attributes = value_attributes(variable)
    chunks = variable.encoding.get("preferred_chunks", {})
    layer = variable.isel({name: 0 for name in variable.dims if name not in along})
    block = block_shape([chunks.get(name, 1) for name in layer.dims])

    def pick(window: tuple[slice, ...], within: tuple[NDArray[np.intp], ...]) -> NDArray[Any]:
        return decoded(layer[window].values[within], attributes)

    return read_cells([along[name] for name in layer.dims], block, pick)


def open_arrays(path: Path, request: Request) -> ArrayFile:
    with open_dataset(path) as dataset:
        stored = {name: _find_variable(dataset, name, request, path) for name in request.variables}
        layers = [dataset.variables[name] for name in stored.values()]
        x_name, y_name = _find_axes(dataset, layers, request.axis_names, path)
        dimensions = dataset[x_name].dims[0], dataset[y_name].dims[0]
        time = _find_time(dataset, layers, dimensions, request.time_name)
        for (name, key), layer in zip(request.variables.items(), layers, strict=True):
            _check_layer(layer, dimensions, time, f"{path}: variable {quoted(name)} ({key})")
        x, y = (_centres(dataset.variables[name], name, path) for name in (x_name, y_name))
        crs = stated_crs(dataset, layers[0] if layers else dataset)
        periods = read_periods(dataset, time, path) if time else None
        in_degrees = are_degrees(x_name, dataset.variables[x_name].attrs)
    return ArrayFile(path.absolute(), x, y, crs, stored, *dimensions, time, periods, in_degrees)


def _find_variable(dataset: Any, name: str, request: Request, path: Path) -> str:
    key = request.variables[name]
    if isinstance(request.layer, int):
        raise InputError(f"{path} has variables, not bands. Name one as {key}.variable.")
    name = request.layer or name
    available = sorted(dataset.variables)
    found = names.positions(name, available)
    if len(found) == 1:
        return available[found[0]]
    bounds = {variable.attrs.get("bounds") for variable in dataset.variables.values()}
    layers = [n for n in available if dataset.variables[n].ndim >= 2 and n not in bounds]
    if request.is_for_one_covariate and not request.layer and len(layers) == 1:
        return layers[0]
    choices = f"Its layers are {names.listing(layers)}" if layers else "It has no layers"
    advice = " Change the name or the raster."
    if request.is_for_one_covariate:
        advice = f' Choose one with {key} = {{ path = "...", variable = "..." }}.'
    raise InputError(
        f"{path}: there is no variable {quoted(name)} ({key}). {choices}."
        + (names.suggestion(name, layers) or advice)
    )


def _find_time(
    dataset: Any, layers: list[Any], dimensions: tuple[str, str], job_name: str | None
) -> str | None:
    """The dimension along which some of the layers vary in time, if the job has time."""
    for layer in layers:
        for name, size in layer.sizes.items():
            if (
                job_name
                and name not in dimensions
                and size > 1
                and is_time(dataset, name, job_name)
            ):
                return name
    return None


def _find_axes(
    dataset: Any, layers: list[Any], axis_names: tuple[str, str], path: Path
) -> tuple[str, str]:
    dimensions = {name for layer in layers for name in layer.dims} or set(dataset.dims)
    candidates = {
        name: variable
        for name, variable in dataset.variables.items()
        if variable.ndim == 1 and variable.dims[0] in dimensions
    }
    x = find_axis("x", axis_names[0], candidates)
    y = find_axis("y", axis_names[1], candidates)
    if x is None or y is None or candidates[x].dims == candidates[y].dims:
        raise InputError(
            f"{path}: found no x and y axes among {names.listing(sorted(dimensions))}. "
            "A raster needs a one-dimensional coordinate for each, named "
            f"{quoted(axis_names[0])} and {quoted(axis_names[1])}, or lon and lat."
        )
    return x, y


def _check_layer(layer: Any, dimensions: tuple[str, str], time: str | None, subject: str) -> None:
    if not set(dimensions) <= set(layer.dims):
        raise InputError(
            f"{subject} does not span both {quoted(dimensions[0])} and {quoted(dimensions[1])}. "
            "Put all variables on one grid."
        )
    for name, size in layer.sizes.items():
        if name not in (*dimensions, time) and size != 1:
            raise InputError(
                f"{subject} has {size} layers along {quoted(name)}. Save the one to use as a "
                "variable of its own. Only a job with data.time takes layers that vary in time."
            )
    if layer.dtype.kind not in "biuf":
        raise InputError(f"{subject} holds {layer.dtype}. Store it as numbers.")


def _centres(axis: Any, name: str, path: Path) -> NDArray[np.float64]:
    if axis.dtype.kind in "iuf" and axis.size >= 2:
        is_packed = "scale_factor" in axis.attrs or "add_offset" in axis.attrs
        centres = decoded(axis.values, axis.attrs) if is_packed else axis.values
        if np.isfinite(centres).all() and len(np.unique(centres)) == len(centres):
            return widened(centres)
    raise InputError(
        f"{path}: the axis {quoted(name)} must hold two or more cell centres, all of them "
        "different finite numbers. Write the raster again with such coordinates."
    )
