"""The scores to expect over a map's own targets, from the samples alone.

Each of some targets gets a *stand-in*: a sample nearby, predicted without a buffer as wide as the
gap about the target. Its error is then scaled from its own kriging standard deviation to
the target's. So the data tell how far the model's variances hold at such distances, and the
model tells what no buffer can: how a target past the edge differs from one in a hole.
"""

import math
from typing import NamedTuple

import numpy as np

from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.kriging.estimates import Estimates, Estimator
from sthpc.methods.kriging.fitted import FittedModel
from sthpc.methods.kriging.folds import LeftOut
from sthpc.methods.kriging.prediction import Prediction
from sthpc.methods.kriging.workflow import Recipe, Stages
from sthpc.methods.samples import Samples, Targets
from sthpc.methods.scores import scores_from
from sthpc.methods.steps import Deferred, Step
from sthpc.methods.trend.box_cox import transformed
from sthpc.methods.validation import left_out
from sthpc.methods.validation.cells import Cells
from sthpc.methods.validation.groups import cases_by_group
from sthpc.methods.validation.left_out import QUICK
from sthpc.methods.validation.matching import buffers_like, evenly_ranked, share_in_reach
from sthpc.methods.validation.windows import window_of
from sthpc.methods.validation.withholding import Buffers

_FEWEST_STAND_INS = 100
_MOST_NEIGHBORS = 36
_CANDIDATES_FOR_EACH = 2


class StandIns(NamedTuple):
    """A case of the `buffers` for each of the `chosen` targets, from the nearest to the furthest.

    The shares are of all targets. Those on a sample have no error, and need no stand-in.
    """

    chosen: Integers
    buffers: Buffers
    share_on_samples: float
    share_out_of_reach: float


def expected_scores(
    step: Step,
    stages: Stages,
    recipe: Recipe,
    model: Deferred[FittedModel],
    cells: Deferred[Cells],
    targets: Deferred[Targets],
    level: float,
    estimator: Estimator,
) -> Deferred[dict[str, float]]:
    """The `targets` are a fair choice of the map's. There are no scores if none is predicted."""
    samples = recipe.cost.samples
    count = _count_of_stand_ins(samples, recipe.trend.domain.has_time)
    for_staircase = 5e-4 + 2e-9 * samples if recipe.trend.domain.has_time else 0
    seconds = 0.002 + count * (3e-5 + 4e-8 * count + for_staircase)
    stand_ins = step("buffers", choose_stand_ins, cells, targets, count, seconds=seconds)
    buffers = step("withholding", _buffers_of, stand_ins, saved=False, seconds=0)
    window = window_of(recipe, _MOST_NEIGHBORS)
    # A network carries effects from the nearest samples, so it must lack few beyond a buffer.
    refits = 16 if recipe.has_networks else 8
    groups = left_out.in_windows(step, stages, recipe, cells, buffers, count, window, refits)
    arguments = model, targets, stand_ins, stages.samples, cells, level, estimator
    seconds = 0.002 + recipe.cost.seconds_leaving_out(count)
    return step("map error", _scores, *arguments, *groups, seconds=seconds, saved=seconds > QUICK)


def _count_of_stand_ins(samples: int, has_time: bool) -> int:
    """Few samples each serve equally often. In time, each search costs more."""
    if samples < _FEWEST_STAND_INS:
        return samples * math.ceil(_FEWEST_STAND_INS / samples)
    return min(samples, 500 if has_time else int(np.clip(samples // 20, 500, 1000)))


def choose_stand_ins(cells: Cells, targets: Targets, count: int) -> StandIns:
    positions = targets.positions
    distances = cells.rough_distances(positions)
    is_on_sample = distances == 0
    apart = np.flatnonzero(~is_on_sample | is_on_sample.all())
    chosen = apart[evenly_ranked(distances[apart], count)]
    buffers = buffers_like(cells, positions[:, chosen], _nearby(cells, positions[:, chosen]))
    in_reach = share_in_reach(cells, buffers)
    on_samples = float(is_on_sample.mean())
    out_of_reach = (1 - on_samples) * float(np.mean(in_reach < 1))
    return StandIns(chosen, buffers.scaled(in_reach), on_samples, out_of_reach)


def _nearby(cells: Cells, targets: Floats) -> Integers:
    """For each target in turn, the nearest of some candidates that is still free.

    A field is often rougher in some parts, so a stand-in should be near. But the samples at the rim
    of a gap are few, and alone they would make a noisy estimate. So of few samples, all serve.
    """
    wanted = _CANDIDATES_FOR_EACH * targets.shape[1]
    shuffled = np.random.default_rng(0).choice(len(cells), min(wanted, len(cells)), replace=False)
    candidates = np.resize(shuffled, max(len(shuffled), targets.shape[1]))
    points = np.ascontiguousarray(cells.scaled(cells.positions[:, candidates]).T)
    rows = np.empty(targets.shape[1], np.int64)
    for number, target in enumerate(cells.scaled(targets)):
        nearest = np.square(points - target[:, None]).sum(axis=0).argmin()
        rows[number] = candidates[nearest]
        points[:, nearest] = np.inf
    return rows


def _buffers_of(stand_ins: StandIns) -> Buffers:
    return stand_ins.buffers


def _scores(
    model: FittedModel,
    targets: Targets,
    stand_ins: StandIns,
    samples: Samples,
    cells: Cells,
    level: float,
    estimator: Estimator,
    *groups: LeftOut,
) -> dict[str, float]:
    buffers = stand_ins.buffers
    tested = Prediction.empty(len(buffers.rows))
    for cases, group in zip(cases_by_group(buffers, len(groups), cells), groups, strict=True):
        tested.estimates[:, cases] = group.estimates
    if model.added:  # as the map's own variances are
        tested.variance[:] *= model.added.factor
    observed = samples.select(buffers.rows)
    at_targets = model.predict(targets.select(stand_ins.chosen)).kriged
    rescaled = _rescaled(tested, at_targets, transformed(observed, model.transform).values)
    sums = Estimates.of(rescaled, model.transform, level, estimator).error_sums(observed.values)

    exact = stand_ins.share_on_samples
    apart = (1 - exact) * sums["scored"] / len(observed)
    if not exact + apart:
        return {}
    share = apart / (exact + apart)
    found = {name: score if share else 0.0 for name, score in scores_from(sums).items()}
    return {
        "rmse": found["rmse"] * math.sqrt(share),
        "mae": found["mae"] * share,
        "crps": found["crps"] * share,
        "coverage": 1 - (1 - found["coverage"]) * share,
        "on_samples": 1 - share,
        "out_of_reach": stand_ins.share_out_of_reach,
        "stand_ins": len(np.unique(buffers.rows[tested.variance > 0])),
    }


def _rescaled(tested: Prediction, at_targets: Prediction, values: Floats) -> Prediction:
    """The stand-ins' predictions of their `values`, were they just as hard as their targets.

    Where a stand-in could not be predicted, only the model's word is left.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        errors = (tested.mean - values) / np.sqrt(tested.variance)
    is_untested = ~np.isfinite(errors)
    errors[is_untested] = np.random.default_rng(0).normal(size=is_untested.sum())
    mean = values + errors * np.sqrt(at_targets.variance)
    trend = np.where(is_untested, at_targets.trend, tested.trend)
    estimates = np.array([mean, at_targets.variance, trend, at_targets.lagrange])
    return Prediction(estimates, at_targets.flags)
