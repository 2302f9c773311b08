"""The part of a store that is exported, and its blocks."""

import itertools
import math
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import xarray as xr

from sthpc.errors import InputError
from sthpc.report.export.deviation import DEVIATION, with_deviation
from sthpc.report.reading import StoreReader, label_text

_VALUES_AT_ONCE = 2**20
_MAIN = "prediction", "correlation", "forecast"


@dataclass(frozen=True)
class Selection:
    """If the user named the variables, a format must hold them all or refuse.

    `crs` is the WKT of the coordinates, and `unit` that of the prediction.
    """

    results: xr.Dataset
    variables_are_named: bool
    crs: str | None = None
    unit: str = ""

    def main_variables(self, any_map: bool = False, any_wider: bool = False) -> list[str]:
        """The main result, or else the largest; then all others that have its dimensions.

        With `any_map`, also all that lie over x and y. With `any_wider`, also all that have
        further dimensions.
        """
        results = self.results
        names = sorted(map(str, results), key=lambda name: (name not in _MAIN, -results[name].size))
        if not names:
            raise InputError(
                "There are no results here. Name one of the store's groups with --group."
            )
        kept = []
        for name in names:
            dimensions = results[name].dims
            is_map = any_map and {"x", "y"} <= set(dimensions)
            is_wider = any_wider and set(results[names[0]].dims) <= set(dimensions)
            if dimensions == results[names[0]].dims or is_map or is_wider:
                kept.append(name)
            elif self.variables_are_named:
                raise InputError(
                    f"{name} has other dimensions than {names[0]}. Export it alone, or both as .nc."
                )
        return kept


def select(
    store: StoreReader, group: str | None, variables: Sequence[str], choices: Sequence[str]
) -> Selection:
    """Each choice is a dimension, "=" and one of its labels."""
    results = store.group(group)
    unit = results["prediction"].attrs.get("units", "") if "prediction" in results else ""
    if DEVIATION in variables:
        results = with_deviation(results)
    if unknown := [name for name in variables if name not in results.data_vars]:
        raise InputError(
            f"There is no variable {unknown[0]!r}. Use one of: {', '.join(map(str, results))}."
        )
    if variables:
        results = results[list(variables)].assign_attrs(results.attrs)
    for choice in choices:
        dimension, _, label = choice.partition("=")
        results = results.isel({dimension: _position(results, dimension, label)})
    return Selection(results, bool(variables), _crs(store, group), unit)


def _crs(store: StoreReader, group: str | None) -> str | None:
    """A group has that of the nearest one above it that tells any."""
    parts = group.strip("/").split("/") if group else []
    for depth in range(len(parts), -1, -1):
        results = store.group("/".join(parts[:depth]) or None)
        if "crs" in results.variables:
            return results["crs"].attrs.get("crs_wkt")
    return None


def layers_of(array: xr.DataArray, dimensions: Sequence[Hashable]) -> dict[str, xr.DataArray]:
    """Its parts over these dimensions alone, by names such as "exceedance threshold=500.0"."""
    others = [name for name in array.dims if name not in dimensions]
    layers = {}
    for place in np.ndindex(*(array.sizes[name] for name in others)):
        layer = array.isel(dict(zip(others, place, strict=True)))
        labels = (f"{name}={label_text(layer[name].values)}" for name in others)
        layers[" ".join([str(array.name), *labels])] = layer
    return layers


def column_of(variable: xr.DataArray, main: xr.DataArray) -> np.ndarray:
    """A value for each of the main result's, in its order."""
    return variable.broadcast_like(main).transpose(*main.dims).values.ravel()


def _position(results: xr.Dataset, dimension: str, label: str) -> int:
    if not results.indexes:
        raise InputError("These results have no times or cases to select. Remove --select.")
    if dimension not in results.indexes:
        names = ", ".join(map(str, results.indexes))
        raise InputError(f"--select takes DIMENSION=LABEL, where the dimension is one of: {names}.")
    labels = results[dimension].values
    with suppress(ValueError, IndexError):
        is_text = labels.dtype.kind in "OU"
        wanted = label if is_text else np.array(label.replace("all", "inf"), labels.dtype)
        return int(np.flatnonzero(labels == wanted)[0])
    raise InputError(f"{dimension} has no {label!r}. It runs from {labels[0]} to {labels[-1]}.")


def blocks(array: xr.DataArray, most: float = math.inf) -> Iterator[dict[str, slice]]:
    """Windows that follow each other in the array's own order, each with whole rows if they fit."""
    steps = []
    room = int(min(_VALUES_AT_ONCE, most))
    for size in reversed(array.shape):
        steps.append(max(min(size, room), 1))
        room //= steps[-1]
    spans = (
        [slice(n * step, (n + 1) * step) for n in range(math.ceil(size / step))]
        for size, step in zip(array.shape, reversed(steps), strict=True)
    )
    for window in itertools.product(*spans):
        yield dict(zip(map(str, array.dims), window, strict=True))


def check_is_grid(array: xr.DataArray, flat: bool) -> None:
    if not {"x", "y"} <= set(array.dims):
        raise InputError(f"{array.name} is not a grid in x and y. Export it as .gpkg, .csv or .nc.")
    if flat and (others := [name for name in array.dims if name not in ("x", "y")]):
        example = f"{others[0]}={array[others[0]].values[0]}"
        raise InputError(f"This format holds one map. Choose it, as with --select {example}.")
