"""What can be found wrong with a kriging job before it runs."""

from collections.abc import Iterator

import numpy as np

from sthpc._text import rows_text
from sthpc.errors import InputError
from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.krige.settings import Settings
from sthpc.kinds.mapping.observations import Observations
from sthpc.kinds.mapping.sample_doubts import about_pile, cure_for_low_values
from sthpc.kinds.mapping.targets import points_table, sources_of
from sthpc.kinds.mapping.trend_checks import (
    about_class_codes,
    about_constant,
    count_distinct_terms,
    does_not_vary,
)
from sthpc.methods.covariance.families import FAMILIES
from sthpc.methods.fitting.choice import Fitting
from sthpc.methods.geometry import EARTH_RADIUS_KM, central_longitude, unwrap
from sthpc.methods.kriging.workflow import PowerToFit, Recipe
from sthpc.methods.samples import Samples
from sthpc.methods.trend.box_cox import LEAST_POWER_OF_ZEROS, BoxCox, powers_to_fit
from sthpc.methods.trend.sann import MOST_NODES

FEWEST_TO_FIT = 8


def check(settings: Settings, observations: Observations, inputs: Inputs) -> None:
    samples = observations.samples
    trend = settings.trend
    _check_transform(settings, observations)
    parts = *settings.covariance.parts, *settings.covariance.parts_in_space
    if samples.domain.sphere and any(part.is_anisotropic for part in parts):
        raise inputs.error(
            "covariance.ratio needs projected coordinates: an azimuth is not the same direction "
            "across a sphere. Project the data, or remove it."
        )
    identity = "terms", observations.identity, trend.degree, trend.columns
    terms = inputs.once(identity, lambda: count_distinct_terms(trend.degree, observations, inputs))
    if trend.model == "gam" and len(samples) < 3 * (terms + len(trend.covariates)):
        raise inputs.error(
            f"{len(samples)} samples are too few for this GAM. Use fewer covariates."
        )
    count = settings.neighbors.count
    if isinstance(count, int) and count < trend.kriged_terms:
        raise inputs.error(
            f"{count} neighbours cannot determine a trend of {terms} terms. Raise neighbors.count."
        )
    if settings.neighbors.min_count > len(samples):
        raise inputs.error(f"there are only {len(samples):,} samples. Lower neighbors.min_count.")


def check_fitting(
    settings: Settings, observations: Observations, fitting: Fitting, inputs: Inputs
) -> None:
    if settings.likelihood and settings.covariance.fit == "variogram":
        raise inputs.error(
            '[likelihood] has no use with covariance.fit = "variogram". Remove one of them.'
        )
    if not fitting.is_needed:
        if settings.likelihood:
            raise inputs.error(
                "[covariance] leaves [likelihood] nothing to fit. Remove one of them."
            )
        return
    samples = observations.samples
    advice = "Give model, partial_sill, range and nugget in [covariance]."
    if samples.domain.has_time:
        advice = "Give the structure and all its numbers in [covariance]."
        if not (np.ptp(samples.times) and np.ptp(samples.locations, axis=0).any()):
            raise inputs.error(
                f"the samples in {observations.file} are all at one time or one place, so a "
                f"space-time covariance cannot be fitted. {advice}"
            )
    if len(samples) < FEWEST_TO_FIT:
        few = f"{len(samples)} samples"
        if (rows := len(observations.raw_values)) > len(samples):
            few += f", which are the averages of {rows:,} rows,"
        raise inputs.error(f"{few} are too few to fit a covariance. {advice}")
    if len(samples) <= (terms := settings.trend.kriged_terms):
        raise inputs.error(
            f"a trend of {terms} terms passes through all {len(samples)} samples, and leaves "
            "nothing to fit a covariance to. Use a simpler [trend]."
        )
    if not settings.transform and does_not_vary(samples, settings.trend.degree):
        raise inputs.error(
            f"{observations.name} does not vary about its trend in {observations.file}, so there "
            f"is no covariance to fit. {advice}"
        )


def _check_transform(settings: Settings, observations: Observations) -> None:
    if not (transform := settings.transform):
        return
    values = observations.raw_values
    shifted = values + transform.shift
    least_power = transform.power
    if least_power == "fit":
        least_power = powers_to_fit(observations.samples.values, needs_mean=False)[0]
    takes_zero = least_power > 0
    outside = shifted < 0 if takes_zero else shifted <= 0
    if outside.any():
        rows = rows_text(observations.raw_rows[outside].tolist())
        advice = f"Set transform.shift above {0 - values.min():g}, or remove [transform]."
        if values.min() == 0:
            advice += f" With lambda = {LEAST_POWER_OF_ZEROS:g}, zeros need no shift."
        advice = cure_for_low_values(observations, advice)
        raise InputError(
            f"{observations.file}, {rows}: the Box-Cox transform needs {observations.name} "
            f"{'of 0 or more' if takes_zero else 'above 0'}. {advice}"
        )


def carried_covariates(settings: Settings, observations: Observations, inputs: Inputs) -> list[str]:
    """Those whose effects the network must carry to the targets, which lack them."""
    trend = settings.trend
    lacking: list[str] = []
    for number, source in enumerate(sources_of(trend.columns, observations)):
        if isinstance(source, int) or source in (*observations.covariates.from_rasters, *lacking):
            continue
        if settings.points:
            if not points_table(settings.points, observations, inputs).has(source):
                lacking.append(source)
        elif _varies_in_time(observations.samples, number):
            if trend.model == "gam" and source in (trend.carried or trend.columns):
                lacking.append(source)
            elif not _grid_has_times_of(source, settings, observations, inputs):
                raise inputs.error(
                    f"{source} varies in time, so a grid needs a NetCDF or Zarr file of it over "
                    "time, under [rasters]. Or give the targets as [points]; or let the network "
                    'carry its effect, with trend.model = "gam".'
                )
        elif not (settings.grid and settings.grid.raster):
            lacking.append(source)
    if trend.model != "gam":
        return []
    carried = lacking if trend.carried is None else trend.carried
    check_networks(observations.samples, carried, inputs)
    return carried


def _grid_has_times_of(
    covariate: str, settings: Settings, observations: Observations, inputs: Inputs
) -> bool:
    if not (settings.grid and settings.grid.raster):
        return False
    from sthpc.kinds.mapping.raster_layers import grid_layers

    unmasked = settings.grid.model_copy(update={"mask": None})
    return grid_layers(unmasked, observations, [covariate], inputs).raster.periods is not None


def check_networks(samples: Samples, carried: list[str], inputs: Inputs) -> None:
    if carried and (nodes := np.unique(samples.times, return_counts=True)[1].max()) > MOST_NODES:
        raise inputs.error(
            f"the network takes up to {MOST_NODES:,} samples at one time, and there are {nodes:,}. "
            f"Give the targets values of {', '.join(carried)}."
        )


def _varies_in_time(samples: Samples, covariate: int) -> bool:
    assert samples.covariates is not None
    values = samples.covariates[:, covariate]
    first = samples.domain.without_time.first_at_same_place(samples.places)
    return bool((values != values[first]).any())


def is_worldwide(samples: Samples) -> bool:
    """Over much of a sphere, smooth functions of the great circle are not covariances."""
    return samples.domain.sphere and samples.domain.extent(samples.places) > EARTH_RADIUS_KM


def doubts(settings: Settings, observations: Observations, recipe: Recipe) -> Iterator[str]:
    if not recipe.varies:
        yield about_constant(observations)
        return
    samples = observations.samples
    covariance = settings.covariance
    trend = settings.trend
    linear = trend.linear if trend.model == "gam" else trend.covariates
    yield from about_class_codes(trend.degree, linear, observations)
    if recipe.transform and (pile := about_pile(observations)):
        yield from _doubts_of_pile(pile, recipe.transform, is_of_zeros=samples.values.min() == 0)
    if settings.trend.model == "gam" and settings.leave_out == "none":
        yield "Without validation a GAM's variances are not calibrated, and may be too small."
    for part in covariance.parts if is_worldwide(samples) else ():
        if part.model and not FAMILIES[part.model].holds_on_sphere(part.shape):
            yield f"A {part.model} model may not be valid so far round a sphere. Use exponential."
    if samples.domain.sphere and settings.trend.degree:
        longitudes = samples.locations[:, 0]
        center = central_longitude(longitudes)
        if np.ptp(unwrap(longitudes, center)) > 300:
            yield (
                f"A polynomial in longitude has a seam, at {(center + 180) % 360:.1f} degrees. "
                "For worldwide data, use covariates in place of trend.degree."
            )
    oriented = *covariance.parts, *covariance.parts_in_space
    if any(isinstance(part.azimuth, float) and part.ratio is None for part in oriented):
        yield (
            "covariance.azimuth does nothing without covariance.ratio, the range across the "
            'azimuth over the range along it. Give a ratio, or "fit".'
        )
    sills = [covariance.nugget] + [part.partial_sill for part in covariance.parts]
    if settings.transform and settings.transform.power == "fit" and any(sills):
        yield "The sills that you gave hold for one value of lambda, but lambda is fitted. Give it."


def _doubts_of_pile(pile: str, transform: BoxCox | PowerToFit, is_of_zeros: bool) -> Iterator[str]:
    if isinstance(transform, PowerToFit):
        yield (
            f"{pile}, which no transform makes normal. So lambda is fitted to the other values, "
            f"and is at least {transform.span[0]:g}."
        )
    elif is_of_zeros and transform.power < LEAST_POWER_OF_ZEROS / 2:
        yield (
            f"{pile}, so with lambda = {transform.power:g} the map turns on transform.shift. Use "
            f"lambda = {LEAST_POWER_OF_ZEROS:g}, or no [transform]."
        )
