"""The maximum of a restricted likelihood, by Fisher scoring within a trust region."""

from typing import NamedTuple, Protocol

import numpy as np

from sthpc.methods.arrays import Floats
from sthpc.methods.covariance.model import CovarianceModel
from sthpc.methods.fitting.fisher_scoring import corrected
from sthpc.methods.fitting.restricted import Evaluation, RestrictedLikelihood

LIKELY_ROUNDS = 10
_ROUNDS = 60
_STEP = 1e-5
_LONGEST_MOVE = 1.5
_SECANTS_KEPT = 3
_SETTLED = 0.02  # the log likelihood that a further step would gain
_NEARLY_SETTLED = 0.5
_PATIENCE = 3  # rounds


class ParameterSpace(Protocol):
    """A template's unknowns as a point in a box. A move of 1 is a large one, as in a logarithm."""

    @property
    def first(self) -> Floats: ...

    @property
    def low(self) -> Floats: ...

    @property
    def high(self) -> Floats: ...

    def covariance_at(self, point: Floats) -> CovarianceModel: ...


class Maximum(NamedTuple):
    covariance: CovarianceModel
    point: Floats
    evaluation: Evaluation
    converged: bool


def maximize(
    likelihood: RestrictedLikelihood,
    space: ParameterSpace,
    rounds: int = _ROUNDS,
    tolerance: float = _SETTLED,
) -> Maximum | None:
    """The one that is nearest to the first point; or None, if the model is singular there."""
    point = np.clip(space.first, space.low, space.high)
    best = _evaluate(likelihood, space, point)
    if best is None:
        return None
    reach = _LONGEST_MOVE
    secants: list[tuple[Floats, Floats]] = []
    heights = []
    gain = 0.0
    for _ in range(rounds if len(point) else 0):
        curvature = corrected(best.information, secants[-_SECANTS_KEPT:])
        room = np.maximum(space.low - point, -reach), np.minimum(space.high - point, reach)
        move, gain = _best_move(best.gradient, curvature, *room)
        heights.append(best.log_likelihood)
        # Where the likelihood is flat, the quadratic keeps promising what the steps do not bring.
        is_stalled = len(heights) > _PATIENCE and heights[-1] - heights[-1 - _PATIENCE] < tolerance
        if gain < tolerance or (is_stalled and gain < _NEARLY_SETTLED):
            break
        trial = np.clip(point + move, space.low, space.high)
        found = _evaluate(likelihood, space, trial)
        gained = found.log_likelihood - best.log_likelihood if found else -np.inf
        if gained < gain / 4:
            reach = float(np.abs(move).max()) / 2.5
        elif gained > gain / 2:
            reach = min(2 * reach, _LONGEST_MOVE)
        if found:
            secants.append((move, best.gradient - found.gradient))
        if found and gained > 0:
            point = trial
            best = found
    return Maximum(space.covariance_at(point), point, best, gain < max(tolerance, _NEARLY_SETTLED))


def _evaluate(
    likelihood: RestrictedLikelihood, space: ParameterSpace, point: Floats
) -> Evaluation | None:
    steps = np.where(point + _STEP > space.high, -_STEP, _STEP)
    moved = [space.covariance_at(near) for near in point + np.diag(steps)]
    found = likelihood(space.covariance_at(point), moved, steps)
    is_finite = found and np.isfinite([found.log_likelihood, *found.gradient]).all()
    return found if is_finite else None


def _best_move(slope: Floats, curvature: Floats, low: Floats, high: Floats) -> tuple[Floats, float]:
    """The top of a quadratic within a box, and how much higher it is than the origin."""
    from scipy.optimize import lsq_linear

    sizes, axes = np.linalg.eigh(curvature)
    # The floor keeps a parameter that does not matter where it is.
    roots = np.sqrt(np.maximum(sizes, 0) + 1e-3)
    bounds = low, np.maximum(high, low + 1e-12)
    move = lsq_linear(roots[:, None] * axes.T, slope @ axes / roots, bounds, method="bvls").x
    return move, float(move @ slope - np.sum((roots * (move @ axes)) ** 2) / 2)
