"""Sums of weighted covariances with all samples, by a fast multipole method.

Samples and targets are sorted into the same boxes. Between two boxes that lie well apart, the
covariance is so smooth that a series stands for it. Other pairs of boxes are quartered, until the
samples are few enough to add up. What happens at a target depends on the samples alone, so no
value depends on the tiles.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sthpc.methods.arrays import Booleans, Floats, Integers
from sthpc.methods.covariance.spatial import Component, Covariance
from sthpc.methods.kriging.iterative.chart import chart_for
from sthpc.methods.kriging.iterative.near_field import add_near_field
from sthpc.methods.kriging.iterative.quadtree import Level, Quadtree
from sthpc.methods.kriging.iterative.series import Series, series_of

_SAMPLES_IN_A_LEAF = 96
_APART = 1.3  # the least distance between centres, over the sum of the boxes' radii
_TARGETS_AT_ONCE = 2**17
_PAIRS_AT_ONCE = 512
_BYTES_OF_TRANSLATIONS = 2e8


def by_anisotropy(covariance: Covariance) -> list[Covariance]:
    """Its terms, in sums that are isotropic on one chart. The first is the steepest."""
    groups: dict[tuple[float, float], list[Component]] = {}
    steepest_first = sorted(covariance.components, key=lambda c: -c.partial_sill / c.range)
    for part in steepest_first:
        if part.partial_sill or not groups:
            shape = (part.azimuth % 180, part.ratio) if part.ratio != 1 else (0, 1)
            groups.setdefault(shape, []).append(part)
    return [
        replace(covariance, components=tuple(parts), nugget=0 if number else covariance.nugget)
        for number, parts in enumerate(groups.values())
    ]


class Sources:
    """The samples in their boxes, for a covariance that is isotropic on one chart."""

    def __init__(self, covariance: Covariance, positions: Floats) -> None:
        self.covariance = covariance
        self.chart = chart_for(positions, covariance.components[0], covariance.sphere)
        self.tree = Quadtree.with_leaves_of(_SAMPLES_IN_A_LEAF, self.chart.coordinates(positions))
        self.positions = np.ascontiguousarray(positions[:, self.tree.order])
        self._translations: dict[tuple[float, ...], Floats] = {}
        self._degree = 0  # of those

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_translations": {}}

    def is_leaf(self, depth: int) -> Booleans:
        return self.tree.levels[depth + 1].children.max(axis=1) < 0

    def are_apart(self, these: Floats, those: Floats, size: float) -> Booleans:
        """Whether the covariance is smooth between the boxes with these corners and with those."""
        distances = self.chart.distances(these + size / 2, those + size / 2)
        radii = self.chart.radii(these, size) + self.chart.radii(those, size)
        apart = np.minimum(distances, self.chart.antipode - distances) > _APART * radii
        for part in self.covariance.components:
            if part.family.is_compact:  # it has a kink at its range
                apart &= np.abs(distances - part.range) > radii
        return apart

    def translation(self, this: Floats, that: Floats, size: float, series: Series) -> Floats:
        """From the moments of the box with that corner to the series of the box with this."""
        if series.degree != self._degree:
            self._degree = series.degree
            self._translations = {}
        key = (*this.tolist(), *that.tolist(), size)
        if (known := self._translations.get(key)) is not None:
            return known
        nodes = (self.chart.offsets(at[:, None] + size * series.nodes) for at in (that, this))
        matrix = series.to_terms @ self.covariance.matrix(*nodes) @ series.to_terms.T
        if len(self._translations) * matrix.nbytes < _BYTES_OF_TRANSLATIONS:
            self._translations[key] = matrix
        return matrix


@dataclass(frozen=True)
class _Pairs:
    """Boxes of targets, each beside a box of samples, by their numbers in one level."""

    targets: Integers
    sources: Integers

    def select(self, kept: Booleans | Integers) -> "_Pairs":
        return _Pairs(self.targets[kept], self.sources[kept])

    def of_children(self, targets: Level, sources: Level) -> "_Pairs":
        these = np.repeat(targets.children[self.targets], 4, axis=1).ravel()
        those = np.tile(sources.children[self.sources], 4).ravel()
        return _Pairs(these, those).select((these >= 0) & (those >= 0))


class MultipoleSum:
    """For each row of `weights`: the sum of the samples' weights times their covariances."""

    def __init__(self, sources: Sources, weights: Floats, degree: int) -> None:
        self._sources = sources
        self._series = series = series_of(degree)
        tree = sources.tree
        self._weights = np.ascontiguousarray(weights[:, tree.order])
        self._moments = [np.empty((0, len(weights), series.terms))]
        for depth in reversed(range(len(tree.levels) - 1)):
            level, below = tree.levels[depth : depth + 2]
            moments = np.zeros((len(level), len(weights), series.terms))
            leaves = np.flatnonzero(sources.is_leaf(depth))
            moments[leaves] = series.moments(tree, level, leaves, self._weights)
            for children, matrix in zip(below.children.T, series.on_quadrant, strict=True):
                has_it = children >= 0
                moments[has_it] += _times(self._moments[0][children[has_it]], matrix.T)
            self._moments.insert(0, moments)

    def at(self, positions: Floats) -> Floats:
        starts = range(_TARGETS_AT_ONCE, positions.shape[1], _TARGETS_AT_ONCE)
        batches = np.split(positions, starts, axis=1)
        return np.hstack([self._at(np.ascontiguousarray(batch)) for batch in batches])

    def _at(self, positions: Floats) -> Floats:
        sources = self._sources
        out = np.zeros((len(self._weights), positions.shape[1]))
        tree = Quadtree(sources.chart.coordinates(positions))
        boxes = tree.levels[0]
        pairs = _Pairs(np.arange(len(boxes)), np.zeros(len(boxes), np.int64))
        coefficients = np.zeros((len(boxes), len(out), self._series.terms))
        depth = 0
        while len(boxes):
            pairs = self._translate_those_apart(pairs, boxes, depth, coefficients)
            is_near = sources.is_leaf(depth)[pairs.sources]
            spans = _spans(pairs.select(is_near), boxes, sources.tree.levels[depth])
            model = sources.covariance.packed
            add_near_field(
                model, sources.positions, self._weights, positions, tree.order, spans, out
            )
            pairs = pairs.select(~is_near)
            goes_on = np.bincount(pairs.targets, minlength=len(boxes)) > 0
            ended = np.flatnonzero(~goes_on)
            self._series.add_values(tree, boxes, ended, coefficients[ended], out)
            boxes = tree.split(goes_on)
            depth += 1
            pairs = pairs.of_children(boxes, sources.tree.levels[depth])
            coefficients = self._inherited(coefficients, boxes)
        return out

    def _translate_those_apart(
        self, pairs: _Pairs, boxes: Level, depth: int, coefficients: Floats
    ) -> _Pairs:
        """Add them to the `coefficients`, and return the other pairs."""
        sources = self._sources
        these = boxes.corners[:, pairs.targets]
        those = sources.tree.levels[depth].corners[:, pairs.sources]
        # Moved to the chart's edge, pairs that are alike have the same corners.
        moved = [0, 1] if sources.chart.is_uniform else [0]
        those[moved] -= these[moved]
        these[moved] = 0
        order, starts = _grouped(np.vstack([those[0], those[1] - these[1], these[1]]) / boxes.size)
        these, those = these[:, order[starts]], those[:, order[starts]]
        are_apart = sources.are_apart(these, those, boxes.size)
        stops = np.append(starts[1:], len(order))
        for kind in np.flatnonzero(are_apart):
            matrix = sources.translation(these[:, kind], those[:, kind], boxes.size, self._series)
            for start in range(starts[kind], stops[kind], _PAIRS_AT_ONCE):
                alike = pairs.select(order[start : min(start + _PAIRS_AT_ONCE, stops[kind])])
                coefficients[alike.targets] += _times(self._moments[depth][alike.sources], matrix)
        return pairs.select(order[np.repeat(~are_apart, stops - starts)])

    def _inherited(self, coefficients: Floats, boxes: Level) -> Floats:
        """Each box's series, from that of its parent."""
        out = np.empty((len(boxes), *coefficients.shape[1:]))
        for children, matrix in zip(boxes.children.T, self._series.on_quadrant, strict=True):
            has_it = children >= 0
            out[children[has_it]] = _times(coefficients[has_it], matrix)
        return out


def _times(stacked: Floats, matrix: Floats) -> Floats:
    """As one product, where `@` would make one for each box."""
    return (stacked.reshape(-1, len(matrix)) @ matrix).reshape(stacked.shape)


def _grouped(whole_numbers: Floats) -> tuple[Integers, Integers]:
    """An order in which equal columns follow each other, and where each run of them starts."""
    numbers = (whole_numbers - whole_numbers.min(axis=1, keepdims=True)).astype(np.int64)
    keys = np.ravel_multi_index(tuple(numbers), numbers.max(axis=1) + 1)
    order = np.argsort(keys.astype(np.min_scalar_type(keys.max())), kind="stable")
    return order, np.flatnonzero(np.diff(keys[order], prepend=-1))


def _spans(pairs: _Pairs, targets: Level, sources: Level) -> Integers:
    pairs = pairs.select(np.argsort(pairs.targets, kind="stable"))
    these, those = pairs.targets, pairs.sources
    spans = targets.starts[these], targets.stops[these], sources.starts[those], sources.stops[those]
    return np.column_stack(spans)
