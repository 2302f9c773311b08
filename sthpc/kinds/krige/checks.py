"""What can be found wrong with a kriging job before it runs."""

from collections.abc import Iterator

import numpy as np

from sthpc.errors import InputError
from sthpc.jobfile.sections import Trend
from sthpc.kinds.inputs.files import Inputs, rows_text
from sthpc.kinds.krige.settings import Settings
from sthpc.kinds.mapping.observations import Observations
from sthpc.kinds.mapping.targets import points_table, sources_of
from sthpc.kinds.mapping.trend_checks import does_not_vary, trend_terms
from sthpc.methods.covariance.families import FAMILIES
from sthpc.methods.fitting.space_time_form import Form, Scales
from sthpc.methods.geometry import (
    EARTH_RADIUS_KM,
    central_longitude,
    extent,
    first_at_same_place,
    unwrap,
)
from sthpc.methods.trend.sann import MOST_NODES

FEWEST_TO_FIT = 8


def needs_fit(settings: Settings) -> bool:
    if settings.has_time:
        first, *others = settings.covariance.space_time_candidates()
        return bool(others or Form(first, Scales(1, (1, 2), (1, 2))).unknowns)
    candidates = settings.covariance.candidates()
    unknowns = any(template.unknowns for template in candidates[0])
    return unknowns or len(candidates) > 1 or settings.covariance.nugget is None


def count_terms(settings: Settings) -> int:
    trend = settings.trend
    if trend.model == "gam":  # its residuals are kriged about a constant
        return 1
    polynomial = (trend.degree + 1) * (trend.degree + 2) // 2
    return 0 if trend.mean is not None else polynomial + len(trend.covariates)


def check(settings: Settings, samples: Observations, inputs: Inputs) -> None:
    _check_transform(settings, samples)
    if samples.frame.sphere and any(part.is_anisotropic for part in settings.covariance.parts):
        raise inputs.error(
            "covariance.ratio needs projected coordinates: an azimuth is not the same direction "
            "across a sphere. Project the data, or remove it."
        )
    trend = settings.trend
    as_linear = Trend(degree=trend.degree, covariates=trend.columns)
    identity = "terms", settings.data, settings.sites, as_linear
    terms = inputs.once(identity, lambda: trend_terms(as_linear, samples, inputs))
    if trend.model == "gam" and len(samples) < 3 * (len(terms) + len(trend.covariates)):
        raise inputs.error(
            f"{len(samples)} samples are too few for this GAM. Use fewer covariates."
        )
    count = settings.neighbors.count
    if isinstance(count, int) and count < count_terms(settings):
        raise inputs.error(
            f"{count} neighbours cannot determine a trend of {len(terms)} terms. "
            "Raise neighbors.count."
        )
    if settings.neighbors.min_count > len(samples):
        raise inputs.error(f"there are only {len(samples):,} samples. Lower neighbors.min_count.")

    if settings.likelihood and not needs_fit(settings):
        raise inputs.error("[covariance] leaves [likelihood] nothing to fit. Remove one of them.")
    if needs_fit(settings):
        advice = "Give model, partial_sill, range and nugget in [covariance]."
        if samples.times is not None:
            advice = "Give the structure and all its numbers in [covariance]."
            if not (np.ptp(samples.times) and np.ptp(samples.places, axis=0).any()):
                raise inputs.error(
                    f"the samples in {samples.file} are all at one time or one place, so a "
                    f"space-time covariance cannot be fitted. {advice}"
                )
        if len(samples) < FEWEST_TO_FIT:
            raise inputs.error(f"{len(samples)} samples are too few to fit a covariance. {advice}")
        if does_not_vary(terms, samples):
            raise inputs.error(
                f"{samples.name} does not vary about its trend in {samples.file}, so there is no "
                f"covariance to fit. {advice}"
            )


def carried_covariates(settings: Settings, samples: Observations, inputs: Inputs) -> list[str]:
    """Those whose effects the network must carry to the targets, which lack them."""
    trend, lacking = settings.trend, []
    for number, source in enumerate(sources_of(trend.columns, samples)):
        if isinstance(source, int):
            continue
        if settings.points:
            if not points_table(settings.points, samples, inputs).has(source):
                lacking.append(source)
        elif _varies_in_time(samples, number):
            if source not in (trend.carried or trend.columns) or trend.model != "gam":
                raise inputs.error(
                    f"{source} varies in time, so a grid cannot have it. Give the targets as "
                    '[points]; or let the network carry its effect, with trend.model = "gam".'
                )
            lacking.append(source)
        elif not (settings.grid and settings.grid.raster):
            lacking.append(source)
    if trend.model != "gam":
        return []
    carried = lacking if trend.carried is None else trend.carried
    times = np.zeros(len(samples)) if samples.times is None else samples.times
    if carried and (nodes := np.unique(times, return_counts=True)[1].max()) > MOST_NODES:
        raise inputs.error(
            f"the network takes up to {MOST_NODES:,} samples at one time, and there are {nodes:,}. "
            f"Give the targets values of {', '.join(carried)}."
        )
    return carried


def _varies_in_time(samples: Observations, covariate: int) -> bool:
    assert samples.covariates is not None
    values = samples.covariates[:, covariate]
    return bool((values != values[first_at_same_place(samples.places, samples.frame.sphere)]).any())


def _check_transform(settings: Settings, samples: Observations) -> None:
    if not (transform := settings.transform):
        return
    shifted = samples.raw_values + transform.shift
    takes_zero = transform.power != "fit" and transform.power > 0
    outside = shifted < 0 if takes_zero else shifted <= 0
    if outside.any():
        raise InputError(
            f"{samples.file}, {rows_text(samples.raw_rows[outside].tolist())}: the Box-Cox "
            f"transform needs {samples.name} {'of 0 or more' if takes_zero else 'above 0'}. "
            f"Set transform.shift above {0 - samples.raw_values.min():g}, or remove [transform]."
        )


def valid_models(samples: Observations) -> list[str]:
    """Over much of a sphere, smooth functions of the great circle are not covariances."""
    worldwide = samples.frame.sphere and extent(samples.places, sphere=True) > EARTH_RADIUS_KM
    return ["exponential", "spherical"] if worldwide else list(FAMILIES)


def doubts(settings: Settings, samples: Observations) -> Iterator[str]:
    covariance = settings.covariance
    if settings.trend.model == "gam" and settings.leave_out == "none":
        yield "Without validation a GAM's variances are not calibrated, and may be too small."
    for part in covariance.parts:
        rough = (part.smoothness or 1) <= 0.5 or (
            part.model == "stable" and (part.exponent or 2) <= 1
        )
        if part.model and part.model not in valid_models(samples) and not rough:
            yield f"A {part.model} model may not be valid so far round a sphere. Use exponential."
    if samples.frame.sphere and settings.trend.degree:
        center = central_longitude(samples.places[:, 0])
        if np.ptp(unwrap(samples.places[:, 0], center)) > 300:
            yield (
                f"A polynomial in longitude has a seam, at {(center + 180) % 360:.1f} degrees. "
                "For worldwide data, use covariates in place of trend.degree."
            )
    if any(isinstance(part.azimuth, float) and part.ratio is None for part in covariance.parts):
        yield (
            "covariance.azimuth does nothing without covariance.ratio, the range across the "
            'azimuth over the range along it. Give a ratio, or "fit".'
        )
    sills = [covariance.nugget] + [part.partial_sill for part in covariance.parts]
    if settings.transform and settings.transform.power == "fit" and any(sills):
        yield "The sills that you gave hold for one value of lambda, but lambda is fitted. Give it."
