"""Whether the samples can carry a trend."""

import numpy as np

from sthpc.jobfile.sections import Trend
from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.mapping.observations import Observations
from sthpc.methods.arrays import Floats
from sthpc.methods.trend.basis import TrendBasis, first_dependent_term, least_squares_residuals


def does_not_vary(terms: Floats, samples: Observations) -> bool:
    spread = np.ptp(least_squares_residuals(terms, samples.values))
    return bool(spread <= 1e-13 * np.abs(samples.values).max())


def trend_terms(trend: Trend, samples: Observations, inputs: Inputs) -> Floats:
    """A row for each term, if the samples can tell them apart."""
    basis = TrendBasis.around(
        samples.places, samples.covariates, trend.degree, samples.frame.sphere
    )
    terms = basis(samples.places, samples.covariates)
    if (dependent := first_dependent_term(terms)) is not None:
        if (covariate := dependent - len(terms) + len(trend.covariates)) >= 0:
            raise inputs.error(
                f"in {samples.file}, {trend.covariates[covariate]} is constant or follows from the "
                "trend's other terms. Remove it from trend.covariates."
            )
        raise inputs.error(
            f"the {len(samples):,} samples are too few, or too much in line, for a trend of degree "
            f"{trend.degree}. Lower trend.degree."
        )
    return terms
