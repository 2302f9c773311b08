"""Whether the samples can carry a trend."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.mapping.observations import Observations
from sthpc.methods.samples import Samples
from sthpc.methods.trend.basis import LinearTrend, first_dependent_term

_FEWEST_TO_BE_CONSTANT = 3


def is_constant(samples: Samples) -> bool:
    """Such as the gauges of a dry day."""
    return len(samples) >= _FEWEST_TO_BE_CONSTANT and does_not_vary(
        replace(samples, covariates=None), 0
    )


def about_constant(observations: Observations) -> str:
    """The warning for a map of samples that do not vary."""
    samples = observations.samples
    found = (
        f"{observations.name} follows its trend exactly in {observations.file}, so the map is that "
        "trend"
    )
    if is_constant(samples):
        found = (
            f"{observations.name} is {samples.values[0]:g} in every sample of {observations.file}, "
            "so the map is constant"
        )
    return f"{found}. Its intervals have no width, since the samples show no variation to go by."


def does_not_vary(samples: Samples, degree: int) -> bool:
    spread = np.ptp(LinearTrend(samples.domain, degree).residuals(samples))
    return bool(spread <= 1e-13 * np.abs(samples.values).max())


def count_distinct_terms(
    degree: int, covariates: Sequence[str], observations: Observations, inputs: Inputs
) -> int:
    """How many terms the trend has, if the samples can tell them apart."""
    samples = observations.samples
    terms = LinearTrend(samples.domain, degree).terms(samples)
    if (dependent := first_dependent_term(terms)) is None:
        return len(terms)
    if (covariate := dependent - len(terms) + len(covariates)) >= 0:
        raise inputs.error(
            f"in {observations.file}, {covariates[covariate]} is constant or follows from the "
            "trend's other terms. Remove it from trend.covariates."
        )
    raise inputs.error(
        f"the {len(samples):,} samples are too few, or too much in line, for a trend of degree "
        f"{degree}. Lower trend.degree."
    )
