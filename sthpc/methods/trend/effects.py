"""What a fitted GAM says of each smooth covariate."""

from typing import NamedTuple

import numpy as np

from sthpc.methods.arrays import Floats, some_rows
from sthpc.methods.samples import Samples
from sthpc.methods.scores import normal_reach
from sthpc.methods.trend.additive import AdditiveTrend

_NODES = 100
_RESIDUALS_KEPT = 2000


class Effects(NamedTuple):
    """A row for each covariate: its effect at some nodes with a 95% band, and at some samples."""

    nodes: Floats
    effect: Floats
    lower: Floats
    upper: Floats
    sample_values: Floats
    partial_residuals: Floats
    explained: float  # the share of the variance, by the whole trend
    may_be_site_levels: list[bool]


def effects_of(trend: AdditiveTrend, samples: Samples, residuals: Floats) -> Effects:
    assert samples.covariates is not None
    gam = trend.fit.gam
    columns = samples.covariates.T[trend.terms.linear :]
    nodes = np.linspace(columns.min(axis=1), columns.max(axis=1), _NODES).T
    effect = np.array([gam.effect(number, x) for number, x in enumerate(nodes)])
    reach = normal_reach(0.95) * np.array([gam.effect_error(n, x) for n, x in enumerate(nodes)])
    kept = some_rows(len(samples), _RESIDUALS_KEPT)
    partial = [gam.effect(number, x[kept]) + residuals[kept] for number, x in enumerate(columns)]
    fitted = sum(trend.split(samples))
    return Effects(
        nodes,
        effect,
        effect - reach,
        effect + reach,
        columns[:, kept],
        np.array(partial),
        float(1 - residuals.var() / np.var(residuals + fitted)),
        [_may_be_site_levels(samples, *pair) for pair in zip(columns, gam.freedoms, strict=True)],
    )


def _may_be_site_levels(samples: Samples, covariate: Floats, freedom: float) -> bool:
    """A wavy effect of something that is fixed at each site can stand in for the sites' means."""
    if not samples.domain.has_time:
        return False
    sites = len(np.unique(samples.locations, axis=0))
    pairs = np.unique(np.column_stack([samples.locations, covariate]), axis=0)
    return bool(freedom > sites / 4 and len(pairs) == sites)
