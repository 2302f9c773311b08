"""The part of a store that is exported, and its blocks."""

import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import xarray as xr

from sthpc.errors import InputError

_VALUES_AT_ONCE = 2**20
_MAIN = "prediction", "correlation", "forecast"


def selected(results: xr.Dataset, variables: Sequence[str], choices: Sequence[str]) -> xr.Dataset:
    """Each choice is a dimension, "=" and one of its labels."""
    if unknown := [name for name in variables if name not in results.data_vars]:
        raise InputError(
            f"There is no variable {unknown[0]!r}. Use one of: {', '.join(map(str, results))}."
        )
    if variables:
        results = results[list(variables)].assign_attrs(results.attrs)
    for name, _, label in (choice.partition("=") for choice in choices):
        if name not in results.indexes:
            if not (names := ", ".join(map(str, results.indexes))):
                raise InputError("These results have no times or cases to select. Remove --select.")
            raise InputError(
                f"--select takes DIMENSION=LABEL, where the dimension is one of: {names}."
            )
        labels, found = results[name].values, np.empty(0, np.int64)
        with suppress(ValueError):
            wanted = (
                label
                if labels.dtype.kind in "OU"
                else np.array(label.replace("all", "inf"), labels.dtype)
            )
            found = np.flatnonzero(labels == wanted)
        if not len(found):
            raise InputError(f"{name} has no {label!r}. It runs from {labels[0]} to {labels[-1]}.")
        results = results.isel({name: found[0]})
    results.encoding["are_named"] = bool(variables)
    return results


def main_variables(results: xr.Dataset, any_map: bool = False) -> list[str]:
    """The main result, or else the largest; and then all others that have its dimensions, or with
    `any_map` that lie over x and y. Those that the user has named must all be among them."""
    names = sorted(map(str, results), key=lambda name: (name not in _MAIN, -results[name].size))
    if not names:
        raise InputError("There are no results here. Name one of the store's groups with --group.")
    main = results[names[0]].dims
    kept = [
        n
        for n in names
        if results[n].dims == main or (any_map and {"x", "y"} <= set(results[n].dims))
    ]
    if results.encoding.get("are_named") and (lost := [n for n in names if n not in kept]):
        raise InputError(
            f"{lost[0]} has other dimensions than {names[0]}. Export it alone, or both as .nc."
        )
    return kept


def blocks(array: xr.DataArray) -> Iterator[dict[str, slice]]:
    """Windows that follow each other in the array's own order, each with whole rows if they fit."""
    steps, room = [], _VALUES_AT_ONCE
    for size in reversed(array.shape):
        steps.append(max(min(size, room), 1))
        room //= steps[-1]
    spans = (
        [slice(n * step, (n + 1) * step) for n in range(math.ceil(size / step))]
        for size, step in zip(array.shape, reversed(steps), strict=True)
    )
    return (dict(zip(map(str, array.dims), own, strict=True)) for own in itertools.product(*spans))


def check_is_grid(array: xr.DataArray, flat: bool) -> None:
    if not {"x", "y"} <= set(array.dims):
        raise InputError(f"{array.name} is not a grid in x and y. Export it as .csv or .nc.")
    if flat and (others := [name for name in array.dims if name not in ("x", "y")]):
        example = f"{others[0]}={array[others[0]].values[0]}"
        raise InputError(f"This format holds one map. Choose it, as with --select {example}.")
