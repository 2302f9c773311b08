"""The covariance of a kriging job, as variables, settings, lines and warnings."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from sthpc.engine.results import Summary, Variable
from sthpc.kinds.krige.conditioning_warning import ill_conditioned
from sthpc.kinds.krige.space_time_summary import describe_in_space_and_time
from sthpc.methods.covariance.space_time import SpaceTimeCovariance
from sthpc.methods.covariance.spatial import Covariance
from sthpc.methods.fitting.choice import CovarianceChoice, CovarianceFit
from sthpc.methods.fitting.space_time_variogram import SpaceTimeVariogram, covariance_in_bins
from sthpc.methods.fitting.variogram import SampleVariogram
from sthpc.methods.fitting.variogram_fit import LONGEST_RANGE, weighted_error
from sthpc.methods.kriging.conditioning import SAFE_CONDITION

_NO_SILL = (
    "The variogram reaches no sill, so only the ratio of partial_sill to range is determined. A "
    "trend (trend.degree = 1) may suit the data."
)
_NO_SILL_ABOUT_TREND = (
    "The variogram reaches no sill even about the trend, so only the ratio of partial_sill to "
    "range is determined. That does little harm among the samples. A longer variogram.cutoff may "
    "show the sill."
)
_ALL_NUGGET = "The fit is nearly all nugget: the data show no spatial correlation to krige."
_NEARLY_NOISE = (
    "A nugget alone fits nearly as well: the data may have no spatial correlation to krige."
)
_GAIN_OF_CHANCE = 3.0  # in log likelihood; two idle unknowns gain more once in twenty times
_LEFT_UNSAID = {"smoothness": math.nan, "exponent": math.nan, "azimuth": 0.0, "ratio": 1.0}


def describe_covariance(
    choice: CovarianceChoice,
    variogram: SampleVariogram | SpaceTimeVariogram,
    distance_unit: str,
    lag_attributes: Mapping[str, str] | None = None,
) -> Summary:
    covariance = choice.best.covariance
    length = {"units": distance_unit} if distance_unit else {}
    columns = {name: column for name, column in variogram._asdict().items() if column is not None}
    if isinstance(variogram, SampleVariogram):
        assert isinstance(covariance, Covariance)
        columns["fitted"] = covariance.variogram(variogram.lags)
        summary = _in_space(covariance, choice, variogram, length)
    else:
        assert isinstance(covariance, SpaceTimeCovariance)
        columns["fitted_covariance"] = covariance_in_bins(covariance, variogram)
        columns["fitted"] = covariance.sill - columns["fitted_covariance"]
        summary = describe_in_space_and_time(covariance, choice, variogram)

    columns["pairs"] = variogram.pairs.astype(np.int64)
    attributes = dict.fromkeys(("lower", "upper", "distance"), length)
    attributes["time_lag"] = dict(lag_attributes or {})
    variables = {
        f"variogram/{name}": Variable(column, ("bin",), attributes.get(name, {}))
        for name, column in columns.items()
    }
    variables["jitter"] = Variable(
        float(choice.jitter), (), {"long_name": "variance added to the nugget"}
    )
    chosen = covariance.as_settings() | {
        "jitter": choice.jitter,
        "families": None,
        "max_terms": None,
    }
    return Summary(variables, {"covariance": chosen, "likelihood": None}) | summary


def describe_model(flavor: str, choice: CovarianceChoice, *others: Any) -> Summary:
    """With a trend that was chosen. `flavor` is the kind of kriging without one, in words."""
    summary = describe_covariance(choice, *others)
    if not (degree := choice.best.degree):
        return summary
    line = f"universal, degree {degree} (chosen)"
    if flavor != "ordinary":
        line += f"; {flavor}"
    return summary | Summary(chosen={"trend": {"degree": degree}}, lines={"Kriging": line})


def advised_for_trend(summary: Summary) -> Summary:
    """For a job that has a trend already, and is not to be told to add one."""
    warnings = (_NO_SILL_ABOUT_TREND if text == _NO_SILL else text for text in summary.warnings)
    return replace(summary, warnings=tuple(warnings))


def without_doubts_of_fit(summary: Summary) -> Summary:
    """For a fit whose oddities are due to samples that another warning names."""
    doubts = _NO_SILL, _ALL_NUGGET, _NEARLY_NOISE
    kept = tuple(warning for warning in summary.warnings if warning not in doubts)
    return replace(summary, warnings=kept)


def _in_space(
    covariance: Covariance,
    choice: CovarianceChoice,
    variogram: SampleVariogram,
    length: dict[str, str],
) -> Summary:
    rows = [
        _LEFT_UNSAID
        | component.as_settings()
        | {"practical_range": component.practical_range, "formula": component.family.formula}
        for component in covariance.components
    ]
    variables = {}
    for name in rows[0]:
        values = [row[name] for row in rows]
        attributes = length if "range" in name else {}
        if len(rows) > 1:
            variables[name] = Variable(values, ("component",), attributes)
        else:
            variables[name] = Variable(values[0], (), attributes)
    variables["nugget"] = Variable(covariance.nugget)
    variables["weighted_error"] = Variable(weighted_error(covariance, variogram))

    best = choice.best
    how = "fitted"
    if best.log_likelihood is not None:
        variables["log_likelihood"] = Variable(best.log_likelihood)
        how += " by likelihood"
    if len(fits := choice.candidates) > 1:
        test = "leave-one-out" if best.penalized is None else "penalised likelihood"
        how += f"; the best of {len(fits)} models by {test}"
        variables |= _candidates(fits, variogram)

    line = " + ".join(_in_words(component.as_settings()) for component in covariance.components)
    line += f", nugget {covariance.nugget:.5g}"
    warnings = []
    if choice.condition > SAFE_CONDITION:
        added = f"A jitter of {choice.jitter:.3g} was added to the nugget."
        warnings.append(ill_conditioned(choice, added, "a less smooth model"))
    if best.weighted_error is not None or best.log_likelihood is not None:
        line += f" ({how})"
        warnings += _doubts_of_fit(covariance, choice, variogram)
    return Summary(variables, lines={"Covariance": line}, warnings=tuple(warnings))


def _candidates(fits: Sequence[CovarianceFit], variogram: SampleVariogram) -> dict[str, Variable]:
    columns: dict[str, list[Any]] = {
        "model": [fit.covariance.name for fit in fits],
        "log_score": [fit.log_score for fit in fits],
        "weighted_error": [fit.weighted_error for fit in fits],
    }
    if fits[0].penalized is not None:
        covariances = [cast(Covariance, fit.covariance) for fit in fits]
        columns["model"] = list(map(_form_in_words, covariances, fits))
        columns["weighted_error"] = [weighted_error(each, variogram) for each in covariances]
        columns["log_likelihood"] = [fit.log_likelihood for fit in fits]
        columns["criterion"] = [fit.penalized for fit in fits]
    return {f"candidates/{name}": Variable(column, ("model",)) for name, column in columns.items()}


def _form_in_words(covariance: Covariance, fit: CovarianceFit) -> str:
    words = ["nugget" if covariance.is_noise else covariance.name]
    if covariance.is_anisotropic:
        words.append("anisotropic")
    if fit.degree:
        words.append(f"trend of degree {fit.degree}")
    return ", ".join(words)


def _in_words(component: Mapping[str, Any]) -> str:
    numbers = [f"{key} {value:.5g}" for key, value in component.items() if key != "model"]
    return ", ".join([component["model"], *numbers])


def _doubts_of_fit(
    covariance: Covariance, choice: CovarianceChoice, variogram: SampleVariogram
) -> Iterator[str]:
    fit = choice.best
    if fit.converged is False:
        yield "The likelihood was still rising at the last step. Fix some parameters, or use fewer."
    longest = 0.99 * LONGEST_RANGE * variogram.upper.max()
    is_unbounded = any(p.range > longest and p.partial_sill for p in covariance.components)
    # A search has already weighed the trend that the warning would advise.
    if is_unbounded and fit.penalized is None:
        yield _NO_SILL
    if covariance.nugget > 0.99 * covariance.sill:
        yield _ALL_NUGGET
    elif any(_is_nearly_as_likely_noise(rival, fit) for rival in choice.candidates):
        yield _NEARLY_NOISE


def _is_nearly_as_likely_noise(rival: CovarianceFit, best: CovarianceFit) -> bool:
    if rival.log_likelihood is None or best.log_likelihood is None:
        return False
    is_close = best.log_likelihood - rival.log_likelihood < _GAIN_OF_CHANCE
    return is_close and cast(Covariance, rival.covariance).is_noise
