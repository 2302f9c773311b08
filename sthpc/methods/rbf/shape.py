"""The choice of a shape by leave-one-out errors. `Solver.best_shape` takes these steps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.rbf.precise import Texts
from sthpc.methods.rbf.problem import Trial
from sthpc.methods.rbf.sites import offsets, spacing
from sthpc.methods.rbf.trials import Attempts

_CANDIDATES = 11
_MOST_LEFT_OUT = 400
_FINER = (-2 / 3, -1 / 3, 1 / 3, 2 / 3)  # in steps of the first candidates
REFINEMENTS = len(_FINER)


@dataclass(frozen=True)
class ShapeScore:
    """`log_rms` is the log10 of the RMS leave-one-out error; infinite if no attempt passed."""

    shape: str
    log_rms: float


@dataclass(frozen=True)
class ShapeChoice:
    """The `best` of the `shapes`, which ascend, and the score of each."""

    best: str
    shapes: Floats
    log_rms: Floats

    @property
    def is_still_improving(self) -> bool:
        """Whether the largest shape is clearly the best, so that a larger one may be better."""
        if len(self.shapes) < 3 or float(self.best) != self.shapes[-1]:
            return False
        return self.log_rms[-2] - self.log_rms[-1] > 0.01


def default_candidates(sites: Texts) -> list[str]:
    """A geometric series from a twentieth of the sites' spacing to 100 times their extent."""
    near = offsets(sites, sites[0])
    extent = np.linalg.norm(np.ptp(near, axis=0))
    return list(map(shape_text, np.geomspace(spacing(near) / 20, 100 * extent, _CANDIDATES)))


def typical(candidates: Sequence[str]) -> float:
    """It stands for the best one in estimates of cost."""
    return float(candidates[len(candidates) // 2])


def rows_to_leave_out(count: int) -> Integers:
    """All of them; or among many sites, a seeded few."""
    return np.sort(np.random.default_rng(0).permutation(count)[:_MOST_LEFT_OUT])


def score(trial: Trial, attempts: Attempts) -> ShapeScore:
    log_rms = attempts.verdicts[-1].log_rms
    return ShapeScore(trial.shape, math.inf if log_rms is None else log_rms)


def refine(number: int, *scores: ShapeScore) -> str:
    """A further candidate, near the best of a geometric series."""
    ratio = float(scores[1].shape) / float(scores[0].shape)
    return shape_text(float(choose(*scores).best) * ratio ** _FINER[number])


def choose(*scores: ShapeScore) -> ShapeChoice:
    ordered = sorted(scores, key=lambda scored: float(scored.shape))
    shapes = np.array([float(scored.shape) for scored in ordered])
    errors = np.array([scored.log_rms for scored in ordered])
    # Of shapes that are as good as each other, the smallest needs the fewest digits.
    best = ordered[int(np.argmax(errors <= errors.min() + 1e-6))]
    return ShapeChoice(best.shape, shapes, errors)


def shape_text(shape: float) -> str:
    """To four significant digits."""
    return np.format_float_positional(shape, 4, fractional=False, trim="-")
