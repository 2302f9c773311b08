"""Whole predictive distributions at a few targets, with the error of their densities."""

from typing import NamedTuple

import numpy as np

from sthpc.methods.arrays import Floats
from sthpc.methods.btg.mixture import Mixture
from sthpc.methods.btg.posterior import Posterior
from sthpc.methods.btg.prior import Span
from sthpc.methods.btg.problem import Problem
from sthpc.methods.btg.rules import Predictor, Rule
from sthpc.methods.samples import Targets

_VALUES_AT_ONCE = 5_000_000


class Densities(NamedTuple):
    """A row for each target, a column for each `z`; and each row's largest `error`."""

    z: Floats
    density: Floats
    cdf: Floats
    error: Floats


def densities(
    predictor: Predictor, posterior: Posterior, targets: Targets, z_range: Span | None, mesh: int
) -> Densities:
    problem = predictor.problem
    mixture = predictor.at(targets)
    tails = np.concatenate(
        [mixture.quantile(0.001), mixture.quantile(0.999), problem.samples.values]
    )
    low, high = z_range or (tails.min(), tails[np.isfinite(tails)].max())
    z = np.linspace(low, high, mesh)
    finer = [] if posterior.is_drawn else _mixtures(problem, posterior.wide, targets)

    density, errors = np.empty((2, len(targets), mesh))
    batches = -(-density.size * len(predictor.weights) // _VALUES_AT_ONCE)
    for span in np.array_split(np.arange(mesh), batches):
        of_laws = mixture.densities(z[span])
        mean = of_laws @ predictor.weights
        density[:, span] = mixture.pdf(z[span])
        if posterior.is_drawn:
            # The paper's formula, without its second division by the number of draws.
            deviations = (of_laws - mean[..., None]) * predictor.weights
            errors[:, span] = np.linalg.norm(deviations, axis=-1)
        else:
            errors[:, span] = np.abs(mean - sum(share * part.pdf(z[span]) for share, part in finer))
    return Densities(z, density, mixture.cdf(z), errors.max(axis=1))


def _mixtures(problem: Problem, rule: Rule, targets: Targets) -> list[tuple[float, Mixture]]:
    """A theta at a time, since each holds a matrix while it predicts."""
    rule = rule.without_negligible()
    return [
        (share, Predictor(problem, rule.rows(slice(k, k + 1))).at(targets))
        for k, share in enumerate(rule.weights.sum(axis=1))
    ]
