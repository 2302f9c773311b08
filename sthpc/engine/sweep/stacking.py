"""Arranging the cases' results in one store.

A result is stacked along the sweep's dimensions if it means the same in every case that has it:
the same dimensions, with the same lengths and coordinates. If not, it goes into each case's group.
What is known beforehand and equal in all cases, such as coordinates, stands once.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sthpc.engine.results import TiledArray, Variable, Written
from sthpc.engine.sweep.axes import Axis, Case

Contents = Mapping[str, Variable | TiledArray]


class Arrangement:
    """`inputs` name what is known beforehand; `stacked` names the tiled arrays that are stacked."""

    def __init__(
        self,
        axes: Sequence[Axis],
        cases: Sequence[Case],
        contents: Sequence[Contents],
        inputs: set[str],
    ) -> None:
        self._axes = axes
        self._cases = cases
        self.arrays: dict[str, TiledArray] = {}
        self.variables: dict[str, Variable] = {}
        self.stacked: set[str] = set()
        self._labels = {name: v for axis in axes for name, v in axis.coordinates().items()}

        self._versions: defaultdict[str, dict[int, Any]] = defaultdict(dict)
        for number, of_case in enumerate(contents):
            for name, item in of_case.items():
                self._versions[name][number] = item
        self._coordinates = {c for name in self._versions for c in self._coordinates_of(name)}
        uneven = self._uneven_dimensions()
        for name, versions in self._versions.items():
            first, *others = versions.values()
            fits = not any((_group(name), dimension) in uneven for dimension in first.dimensions)
            fits &= all(_form(other) == _form(first) for other in others)
            is_input = name in inputs or name in self._coordinates
            if fits and is_input and all(_same(other, first) for other in others):
                self.variables[name] = first
            elif fits and name not in self._coordinates:
                self._stack(name, versions)
            else:
                self._keep_apart(name, versions)

    def _coordinates_of(self, name: str) -> Iterator[str]:
        item = next(iter(self._versions[name].values()))
        for coordinate in (*item.dimensions, *item.attributes.get("coordinates", "").split()):
            if _group(name) + coordinate in self._versions:
                yield _group(name) + coordinate

    def _uneven_dimensions(self) -> set[tuple[str, str]]:
        lengths: defaultdict[tuple[str, str], set[int]] = defaultdict(set)
        uneven = set()
        for name, versions in self._versions.items():
            for dimensions, shape, *_ in set(map(_form, versions.values())):
                for dimension, length in zip(dimensions, shape, strict=True):
                    lengths[_group(name), dimension].add(length)
            first, *others = versions.values()
            if name in self._coordinates and not all(_same(other, first) for other in others):
                uneven |= {(_group(name), dimension) for dimension in first.dimensions}
        return uneven | {dimension for dimension, seen in lengths.items() if len(seen) > 1}

    def _stack(self, name: str, versions: Mapping[int, Any]) -> None:
        first = next(iter(versions.values()))
        shape = tuple(len(axis.steps) for axis in self._axes)
        dimensions = (*(axis.name for axis in self._axes), *first.dimensions)
        attributes = {
            key: value
            for key, value in first.attributes.items()
            if all(item.attributes.get(key) == value for item in versions.values())
        }
        if labels := [label for label in self._labels if label not in dimensions]:
            earlier = attributes.get("coordinates", "")
            attributes["coordinates"] = " ".join([earlier, *labels]).strip()
        self.variables |= {_group(name) + label: item for label, item in self._labels.items()}

        if isinstance(first, TiledArray):
            self.stacked.add(name)
            one_case = (1,) * len(shape)
            # Only a case that leaves chunks unwritten has results that depend on the fill.
            sparsest = min(versions.values(), key=lambda array: array.written.chunks)
            shares = np.mean([array.written for array in versions.values()], axis=0)
            self.arrays[name] = replace(
                first,
                dimensions=dimensions,
                shape=shape + first.shape,
                chunks=one_case + first.chunks,
                shards=first.shards and one_case + first.shards,
                attributes=attributes,
                fill=sparsest.fill,
                written=Written(*shares.tolist()),
            )
            return
        values = np.array([item.values for item in versions.values()])
        if len(versions) < len(self._cases):
            gap = np.array("", object) if values.dtype.kind in "UO" else np.nan
            filled = np.full((len(self._cases), *values.shape[1:]), gap)
            filled[list(versions)] = values
            values = filled
        self.variables[name] = Variable(
            values.reshape(shape + values.shape[1:]), dimensions, attributes
        )

    def _keep_apart(self, name: str, versions: Mapping[int, Any]) -> None:
        coordinates = list(self._coordinates_of(name))
        for number, item in versions.items():
            group = self._cases[number].group
            into: dict[str, Any] = self.arrays if isinstance(item, TiledArray) else self.variables
            into[f"{group}/{name}"] = item
            for coordinate in coordinates:
                if variable := self._versions[coordinate].get(number):
                    self.variables[f"{group}/{coordinate}"] = variable


def _group(name: str) -> str:
    """With its slash; empty for the root."""
    return name[: name.rfind("/") + 1]


def _form(item: Variable | TiledArray) -> tuple[Any, ...]:
    if isinstance(item, TiledArray):
        return item.dimensions, item.shape, item.chunks, item.shards, item.dtype
    return item.dimensions, np.shape(item.values)


def _same(one: Variable, other: Variable) -> bool:
    a = np.asarray(one.values)
    b = np.asarray(other.values)
    if one.attributes != other.attributes or a.shape != b.shape:
        return False
    same_memory = a.__array_interface__ == b.__array_interface__
    return same_memory or np.array_equal(a, b, equal_nan=a.dtype.kind == b.dtype.kind == "f")
