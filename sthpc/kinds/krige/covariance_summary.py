"""The covariance of a kriging job, as variables, settings, lines and warnings."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sthpc.engine.results import Summary, Variable
from sthpc.jobfile.writing import as_toml
from sthpc.methods.arrays import Floats
from sthpc.methods.covariance.space_time import NUMBERS, Part, SpaceTimeCovariance
from sthpc.methods.covariance.spatial import Covariance
from sthpc.methods.fitting.choice import CovarianceChoice, CovarianceFit
from sthpc.methods.fitting.space_time_variogram import SpaceTimeVariogram
from sthpc.methods.fitting.variogram import SampleVariogram
from sthpc.methods.fitting.variogram_fit import LONGEST_RANGE, weighted_error
from sthpc.methods.kriging.conditioning import SAFE_CONDITION, WORST_CONDITION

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
_LEFT_UNSAID = {"smoothness": math.nan, "exponent": math.nan, "azimuth": 0.0, "ratio": 1.0}


def describe_covariance(
    choice: CovarianceChoice,
    variogram: SampleVariogram | SpaceTimeVariogram,
    distance_unit: str,
    lag_attributes: Mapping[str, str] | None = None,
) -> Summary:
    covariance = choice.best.covariance
    length = {"units": distance_unit} if distance_unit else {}
    columns: dict[str, np.ndarray] = variogram._asdict()
    if isinstance(variogram, SampleVariogram):
        assert isinstance(covariance, Covariance)
        columns["fitted"] = covariance.variogram(variogram.lags)
        summary = _in_space(covariance, choice, variogram, length)
    else:
        assert isinstance(covariance, SpaceTimeCovariance)
        columns["fitted_covariance"] = covariance(variogram.distance, variogram.duration)
        columns["fitted"] = covariance.sill - columns["fitted_covariance"]
        summary = _in_space_and_time(covariance, choice, variogram.gamma)

    columns["pairs"] = variogram.pairs.astype(np.int64)
    attributes = dict.fromkeys(("lower", "upper", "distance"), length)
    attributes["time_lag"] = dict(lag_attributes or {})
    variables = {
        f"variogram/{name}": Variable(column, ("bin",), attributes.get(name, {}))
        for name, column in columns.items()
    }
    variables["jitter"] = Variable(float(choice.jitter))
    chosen = covariance.as_settings() | {
        "jitter": choice.jitter,
        "families": None,
        "max_terms": None,
    }
    return summary | Summary(variables, {"covariance": chosen, "likelihood": None})


def advised_for_trend(summary: Summary) -> Summary:
    """For a job that has a trend already, and is not to be told to add one."""
    warnings = (_NO_SILL_ABOUT_TREND if text == _NO_SILL else text for text in summary.warnings)
    return replace(summary, warnings=tuple(warnings))


def without_doubts_of_fit(summary: Summary) -> Summary:
    """For a fit whose oddities are due to samples that another warning names."""
    kept = tuple(warning for warning in summary.warnings if warning not in (_NO_SILL, _ALL_NUGGET))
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
        how += f"; the best of {len(fits)} models by leave-one-out"
        variables["candidates/model"] = Variable([fit.covariance.name for fit in fits], ("model",))
        for name in ("log_score", "weighted_error"):
            scores = [getattr(fit, name) for fit in fits]
            variables[f"candidates/{name}"] = Variable(scores, ("model",))

    line = " + ".join(_in_words(component.as_settings()) for component in covariance.components)
    line += f", nugget {covariance.nugget:.5g}"
    warnings = []
    if choice.condition > SAFE_CONDITION:
        added = f"A jitter of {choice.jitter:.3g} was added to the nugget."
        warnings.append(_ill_conditioned(choice, added, "a less smooth model"))
    if best.weighted_error is not None:
        line += f" ({how})"
        warnings += _doubts_of_fit(covariance, best, variogram)
    return Summary(variables, lines={"Covariance": line}, warnings=tuple(warnings))


def _in_words(component: Mapping[str, Any]) -> str:
    numbers = [f"{key} {value:.5g}" for key, value in component.items() if key != "model"]
    return ", ".join([component["model"], *numbers])


def _doubts_of_fit(
    covariance: Covariance, fit: CovarianceFit, variogram: SampleVariogram
) -> Iterator[str]:
    if fit.converged is False:
        yield "The likelihood was still rising at the last step. Fix some parameters, or use fewer."
    longest = 0.99 * LONGEST_RANGE * variogram.upper.max()
    if any(part.range > longest and part.partial_sill for part in covariance.components):
        yield _NO_SILL
    if covariance.nugget > 0.99 * covariance.sill:
        yield _ALL_NUGGET


def _in_space_and_time(
    covariance: SpaceTimeCovariance, choice: CovarianceChoice, gamma: Floats
) -> Summary:
    best = choice.best
    settings = covariance.as_settings()
    assert best.weighted_error is not None
    numbers = {
        "structure": settings["structure"],
        "sill": covariance.sill,
        "weighted_error": best.weighted_error,
        "weighted_mse": best.weighted_error / (len(gamma) or math.nan),
        "aic": best.aic,
        "time_scale": settings.get("time_scale", math.nan),
        "interaction": settings.get("interaction", math.nan),
    }
    variables = {name: Variable(value) for name, value in numbers.items()}

    parts = covariance.parts
    columns = {name: [getattr(part, name) for part in parts.values()] for name in Part._fields}
    columns["part"] = list(parts)
    columns["practical_range"] = [part.as_component().practical_range for part in parts.values()]
    variables |= {f"covariance/{name}": Variable(c, ("part",)) for name, c in columns.items()}

    line = f"{covariance.name} (fitted)" if best.unknowns else covariance.name
    if len(fits := choice.ranked) > 1:
        line = f"{covariance.name} (fitted; the best of {len(fits)} by AIC)"
        ranking = {
            n: [getattr(fit, n) for fit in fits] for n in ("aic", "weighted_error", "unknowns")
        }
        ranking["model"] = [fit.covariance.name for fit in fits]
        ranking["covariance"] = [
            as_toml("covariance", fit.covariance.as_settings()) for fit in fits
        ]
        variables |= {f"candidates/{name}": Variable(c, ("rank",)) for name, c in ranking.items()}

    lines = {"Covariance": line}
    lines |= {f"  {name}": _part_in_words(part) for name, part in parts.items()}
    if sills := [f"{term['sill']:.5g}" for term in settings.get("terms", ())]:
        lines["  sills"] = ", ".join(sills)
    lines |= {f"  {name}": f"{settings[name]:.5g}" for name in NUMBERS if name in settings}
    warnings = []
    if choice.condition > WORST_CONDITION:
        added = f"Each part's nugget gained {choice.jitter:g} of its sill."
        warnings.append(_ill_conditioned(choice, added, "less smooth covariance.families"))
    return Summary(variables, lines=lines, warnings=tuple(warnings))


def _part_in_words(part: Part) -> str:
    words = (
        f"partial_sill {part.partial_sill:.4g}, nugget {part.nugget:.4g}, range "
        f"{part.range:.5g} (practical {part.as_component().practical_range:.5g})"
    )
    return words if math.isnan(part.shape) else f"{words}, shape {part.shape:.4g}"


def _ill_conditioned(choice: CovarianceChoice, added: str, cure: str) -> str:
    sentences = [
        f"The covariance matrix is ill-conditioned (condition number {choice.condition:.1g})."
    ]
    if choice.jitter:
        sentences.append(added)
    return " ".join([*sentences, f"A nugget, or {cure}, is the usual cure."])
