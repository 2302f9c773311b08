"""The tasks that settle a kriging model: transform, sample variogram, fits and the choice."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from sthpc.errors import InputError
from sthpc.methods.arrays import Floats, Plain
from sthpc.methods.covariance.spatial import Component, Covariance
from sthpc.methods.fitting import variogram
from sthpc.methods.fitting.variogram import SampleVariogram
from sthpc.methods.fitting.variogram_fit import Template, fit_covariance, weighted_error
from sthpc.methods.geometry import extent, some_rows
from sthpc.methods.kriging.conditioning import assess
from sthpc.methods.kriging.global_kriging import GlobalKriging
from sthpc.methods.kriging.local_kriging import LocalKriging, Neighborhood
from sthpc.methods.kriging.problem import Samples
from sthpc.methods.scores import log_score
from sthpc.methods.trend.basis import TrendBasis, least_squares_residuals
from sthpc.methods.trend.box_cox import BoxCox, fit_power

Kriging = GlobalKriging | LocalKriging

_FEWEST_BINS = 5
_ROWS_SCORED = 2000
_MOST_SCORED_GLOBALLY = 500
DEFAULT_NEIGHBORS = 32


@dataclass(frozen=True)
class Mean:
    """The form of the trend. A `known` mean is on the scale of the values that are kriged."""

    sphere: bool
    degree: int
    known: float | None

    def terms(self, samples: Samples) -> Floats:
        places = samples.places[:, :2]
        basis = TrendBasis.around(places, samples.covariates, self.degree, self.sphere)
        return basis(places, samples.covariates)


def fit_transform(raw: Plain, mean: Mean, shift: float, typical: float) -> Plain:
    samples = Samples(**raw)
    return asdict(BoxCox(fit_power(samples.values + shift, mean.terms(samples)), shift, typical))


def transformed(raw: Plain, transform: Plain | None) -> Samples:
    samples = Samples(**raw)
    if transform is None:
        return samples
    return replace(samples, values=BoxCox(**transform).forward(samples.values))


def measure_variogram(
    samples: Samples,
    mean: Mean,
    directions: int,
    cutoff: float | None,
    bins: int | None,
    max_pairs: float,
) -> Plain:
    """Of the residuals from a least-squares trend, as in gstat."""
    if len(samples.values) < 2:
        return {name: np.empty(0) for name in SampleVariogram._fields}
    residuals = least_squares_residuals(mean.terms(samples), samples.values)

    def up_to(longest: float | None) -> SampleVariogram:
        edges = variogram.bin_edges(samples.places, mean.sphere, longest, bins)
        return variogram.sample_variogram(
            samples.places, residuals, edges, mean.sphere, directions, max_pairs
        )

    found = up_to(cutoff)
    if cutoff is None and bins is None and len(np.unique(found.upper)) < _FEWEST_BINS:
        found = up_to(extent(samples.places, mean.sphere))  # a small lattice has few short lags
    return found._asdict()


def fit(sample: Plain, templates: Sequence[Template], nugget: float | None, sphere: bool) -> Plain:
    """A model that cannot be fitted gives its `problem`, since another still may be."""
    try:
        covariance = fit_covariance(SampleVariogram(**sample), templates, nugget, sphere)
    except InputError as error:
        return {"problem": str(error)}
    error_sum = weighted_error(covariance, SampleVariogram(**sample))
    return {"covariance": asdict(covariance), "weighted_error": error_sum}


def score(fitted: Plain, samples: Samples, mean: Mean) -> Plain:
    """Add the fit's leave-one-out log score.

    The variogram's own objective favours smooth models that predict badly and too confidently.
    """
    if "problem" in fitted:
        return fitted
    count = len(samples.values)
    neighbors = count if count <= _MOST_SCORED_GLOBALLY else DEFAULT_NEIGHBORS
    model = choose(samples, neighbors, None, fitted)
    neighborhood = None if neighbors == count else Neighborhood(neighbors)
    rows = some_rows(count, _ROWS_SCORED)
    left_out = prepare(replace(samples, sites=None), mean, model, neighborhood).leave_out(rows)
    errors = left_out.mean - samples.values[rows]
    return {**fitted, "log_score": log_score(errors, left_out.variance)}


def choose(samples: Samples, neighbors: int, jitter: float | None, *fits: Plain) -> Plain:
    """The best of the fits, with the jitter that systems of so many `neighbors` need."""
    ranked = sorted((f for f in fits if "problem" not in f), key=lambda f: f.get("log_score", 0))
    if not ranked:
        raise InputError(
            f"{fits[0]['problem']} Change variogram.cutoff or variogram.bins, or give the "
            "parameters in [covariance]."
        )
    conditioning = assess(samples.places, covariance_of(ranked[0]), neighbors)
    return {
        **ranked[0],
        "condition": conditioning.condition,
        "jitter": conditioning.jitter if jitter is None else jitter,
        "candidates": [fit for fit in fits if "problem" not in fit],
    }


def covariance_of(model: Plain) -> Covariance:
    plain = model["covariance"]
    components = tuple(Component(**component) for component in plain["components"])
    return Covariance(components, plain["nugget"], plain["sphere"])


def prepare(
    samples: Samples, mean: Mean, model: Plain, neighborhood: Neighborhood | None
) -> Kriging:
    covariance = covariance_of(model).with_jitter(model["jitter"])
    if neighborhood is None:
        return GlobalKriging(samples, covariance, degree=mean.degree, mean=mean.known)
    return LocalKriging(samples, covariance, neighborhood, degree=mean.degree, mean=mean.known)
