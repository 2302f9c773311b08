"""Kriging variances, a patch of space at a time.

A patch kriges from all its near samples, and from stand-ins for clusters of the farther ones. It
halves the clusters that carry the most weight, until its variances have settled. Patches depend on
the samples alone.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sthpc._host import current_host
from sthpc.errors import InputError
from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.covariance.spatial import Covariance
from sthpc.methods.kriging.global_kriging import SINGULAR
from sthpc.methods.kriging.iterative.chart import Chart
from sthpc.methods.kriging.iterative.clusters import clusters_of, count_within, refined
from sthpc.methods.kriging.iterative.patch_kernels import factor_of, krige_probes, precisions_of
from sthpc.methods.kriging.iterative.quadtree import Quadtree
from sthpc.methods.kriging.iterative.stand_ins import Grouping, StandIns

_LARGEST_ON_A_SPHERE = 0.25  # a larger patch bulges beyond its corners
_MARGIN = 0.25  # of a patch's side
_MOST_WITHIN_THE_MARGIN = 160
_FIRST_SIZE = 160
_GROWTH = 1.6
_LARGEST_SIZE = 3000
_SETTLED = 0.005
_SETTLED_IF_COMPACT = 0.002  # the ring of samples at its range tells more than their weights show
_WORRYING_CHANGE = 0.01
_ERROR_OVER_GAINS = 2  # a usual ratio in simulations
_UNSETTLED = (
    "Far from the samples, some variances have not settled, and may be over 2% too large. "
    'With up to 40,000 samples, neighbors.solver = "direct" is exact.'
)
_PROBES = np.array(np.meshgrid(*2 * [np.linspace(0, 1, 5)])).reshape(2, -1)


class Patch(NamedTuple):
    """The `targets` within it, what it kriges from, and the Cholesky factor of those."""

    targets: Integers
    stand_ins: StandIns
    factor: Floats


class _Trial(NamedTuple):
    """A kriging of the probes. `gains` say how much halving each cluster would help, and the
    `doubt` is a guess at the relative error of the `variances`."""

    stand_ins: StandIns
    factor: Floats
    variances: Floats
    gains: Floats
    doubt: float


class Patches:
    def __init__(self, covariance: Covariance, chart: Chart, positions: Floats) -> None:
        self._covariance = covariance
        is_compact = any(part.family.is_compact for part in covariance.components)
        self._tolerance = _SETTLED_IF_COMPACT if is_compact else _SETTLED
        self._chart = chart
        self._positions = positions
        self.clusters = clusters_of(chart.isotropic(positions))
        self._grouping = Grouping(covariance, positions, self.clusters)

    def around(self, targets: Floats) -> Iterator[Patch]:
        """Those that hold any of these positions."""
        chart = self._chart
        tree = Quadtree(chart.coordinates(targets))
        level = tree.levels[0]
        while len(level):
            coordinates = level.corners[:, :, None] + level.size * _PROBES[:, None]
            probes = chart.origin + chart.offsets(coordinates.reshape(2, -1))
            isotropic = chart.isotropic(probes).reshape(3, len(level), -1)
            probes = probes.reshape(isotropic.shape)
            near = count_within(self.clusters, _boxes(isotropic, _MARGIN), _MOST_WITHIN_THE_MARGIN)
            is_split = (near > _MOST_WITHIN_THE_MARGIN) & (not level.is_deepest)
            is_split |= not chart.is_uniform and level.size > _LARGEST_ON_A_SPHERE
            boxes = _boxes(isotropic, margin=1e-6)
            for box in np.flatnonzero(~is_split):
                trial = self._settled(boxes[box], np.ascontiguousarray(probes[:, box]))
                inside = tree.order[level.starts[box] : level.stops[box]]
                yield Patch(inside, trial.stand_ins, trial.factor)
            level = tree.split(is_split)

    def precisions(self, rows: Integers) -> Floats:
        """These samples' entries on the diagonal of C^-1."""
        found = np.empty(len(rows))
        for patch in self.around(self._positions[:, rows]) if len(rows) else ():
            is_same = np.equal.outer(rows[patch.targets], patch.stand_ins.rows)
            found[patch.targets] = precisions_of(patch.factor, is_same.argmax(axis=1))
        return found

    def _settled(self, box: Floats, probes: Floats) -> _Trial:
        everything = np.zeros(1, np.int64)
        cover = refined(self.clusters, everything, np.array([np.inf]), box, _FIRST_SIZE)
        trial = self._krige(cover, box, probes)
        change = np.inf
        while True:
            if trial.doubt <= self._tolerance:
                return trial
            cover = refined(self.clusters, cover, trial.gains, box, int(_GROWTH * len(cover)))
            finer = self._krige(cover, box, probes)
            # One small change may be chance.
            doubt = min(trial.doubt, change)
            change = np.abs(trial.variances / finer.variances - 1).max()
            if change <= self._tolerance and doubt <= 2 * self._tolerance:
                return trial if change <= self._tolerance / 2 else finer
            trial = finer
            if len(cover) >= _LARGEST_SIZE:
                if change > _WORRYING_CHANGE:
                    current_host().warn(_UNSETTLED)
                return trial

    def _krige(self, cover: Integers, box: Floats, probes: Floats) -> _Trial:
        model = self._covariance.packed
        stand_ins = self._grouping.stand_ins(cover, box)
        positions = stand_ins.positions
        own_variances = model.sill - (self._covariance.nugget - stand_ins.nuggets)
        factor = factor_of(model, positions, own_variances)
        if not len(factor):
            raise InputError(SINGULAR)
        hidden = self._grouping.hidden_variances(cover, box)
        variances, gains, total = krige_probes(model, positions, factor, hidden, probes)
        return _Trial(stand_ins, factor, variances, gains, _ERROR_OVER_GAINS * total)


def _boxes(points: Floats, margin: float) -> Floats:
    """For each set of points, its lowest and its highest coordinates, with a margin."""
    low, high = points.min(axis=2).T, points.max(axis=2).T
    margins = margin * (high - low).max(axis=1, keepdims=True)
    return np.ascontiguousarray(np.stack([low - margins, high + margins], axis=1))
