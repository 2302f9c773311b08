"""Whether the samples can carry a trend."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.mapping.observations import Observations
from sthpc.methods.samples import Samples
from sthpc.methods.trend.basis import LinearTrend, first_dependent_term
from sthpc.methods.trend.classes import gain_as_classes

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


def count_distinct_terms(degree: int, observations: Observations, inputs: Inputs) -> int:
    """How many terms the trend has, if the samples can tell them apart."""
    covariates = observations.covariates.columns
    samples = observations.samples
    terms = LinearTrend(samples.domain, degree).terms(samples)
    if (dependent := first_dependent_term(terms)) is None:
        return len(terms)
    if (covariate := dependent - len(terms) + len(covariates)) >= 0:
        if (name := covariates[covariate]) in observations.covariates.classes:
            raise inputs.error(
                f"in {observations.file}, a class of {name} follows from the trend's other terms. "
                "Merge it with another, or remove a covariate."
            )
        raise inputs.error(
            f"in {observations.file}, {name} is constant or follows from the "
            "trend's other terms. Remove it from trend.covariates."
        )
    raise inputs.error(
        f"the {len(samples):,} samples are too few, or too much in line, for a trend of degree "
        f"{degree}. Lower trend.degree."
    )


def about_class_codes(
    degree: int, linear: Sequence[str], observations: Observations
) -> Iterator[str]:
    """A hint for each covariate with a `linear` effect that would do far better as classes."""
    covariates = observations.covariates
    time = observations.clock.column if observations.clock else None
    for column, name in enumerate(covariates.columns):
        if name not in linear or name in (
            *covariates.classes,
            *observations.coordinates.columns,
            time,
        ):
            continue
        if gain := gain_as_classes(observations.samples, degree, column):
            yield (
                f"{name} has only a few whole numbers, and is taken as a measurement. As classes, "
                f"they would explain {gain:.0%} of what the trend leaves. If they are codes, set "
                f'trend.categorical = ["{name}"].'
            )
