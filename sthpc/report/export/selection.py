"""The part of a store that is exported, and its blocks."""

import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import xarray as xr

from sthpc.errors import InputError

_VALUES_AT_ONCE = 2**20
_MAIN = "prediction", "correlation", "forecast"


@dataclass(frozen=True)
class Selection:
    """If the user named the variables, a format must hold them all or refuse."""

    results: xr.Dataset
    variables_are_named: bool

    def main_variables(self, any_map: bool = False) -> list[str]:
        """The main result, or else the largest; then all others that have its dimensions.

        With `any_map`, also all that lie over x and y.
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
            if dimensions == results[names[0]].dims or (any_map and {"x", "y"} <= set(dimensions)):
                kept.append(name)
            elif self.variables_are_named:
                raise InputError(
                    f"{name} has other dimensions than {names[0]}. Export it alone, or both as .nc."
                )
        return kept


def select(results: xr.Dataset, variables: Sequence[str], choices: Sequence[str]) -> Selection:
    """Each choice is a dimension, "=" and one of its labels."""
    if unknown := [name for name in variables if name not in results.data_vars]:
        raise InputError(
            f"There is no variable {unknown[0]!r}. Use one of: {', '.join(map(str, results))}."
        )
    if variables:
        results = results[list(variables)].assign_attrs(results.attrs)
    for choice in choices:
        dimension, _, label = choice.partition("=")
        results = results.isel({dimension: _position(results, dimension, label)})
    return Selection(results, variables_are_named=bool(variables))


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


def blocks(array: xr.DataArray) -> Iterator[dict[str, slice]]:
    """Windows that follow each other in the array's own order, each with whole rows if they fit."""
    steps = []
    room = _VALUES_AT_ONCE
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
        raise InputError(f"{array.name} is not a grid in x and y. Export it as .csv or .nc.")
    if flat and (others := [name for name in array.dims if name not in ("x", "y")]):
        example = f"{others[0]}={array[others[0]].values[0]}"
        raise InputError(f"This format holds one map. Choose it, as with --select {example}.")
