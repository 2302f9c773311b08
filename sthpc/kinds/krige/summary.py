"""The last task of a kriging job: parameters, scores and warnings."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sthpc.engine.results import Summary, Variable
from sthpc.kinds.krige.model import covariance_of
from sthpc.kinds.krige.tiles import Reporting
from sthpc.kinds.mapping.scoring import ALL_MASKED, about_scores
from sthpc.methods.arrays import Plain
from sthpc.methods.covariance.families import FAMILIES
from sthpc.methods.covariance.spatial import Component
from sthpc.methods.fitting.variogram import SampleVariogram
from sthpc.methods.fitting.variogram_fit import LONGEST_RANGE, weighted_error
from sthpc.methods.kriging.conditioning import SAFE_CONDITION
from sthpc.methods.kriging.problem import Flag
from sthpc.methods.trend.box_cox import FITTED_POWERS

_CURES = {
    Flag.MISSING_INPUT: "lack a coordinate or covariate",
    Flag.TOO_FEW_NEIGHBORS: "have too few neighbours (raise neighbors.radius)",
    Flag.TREND_NOT_DETERMINED: "have neighbours that cannot determine the trend (take more)",
    Flag.SINGULAR_COVARIANCE: "have a singular covariance matrix (add a nugget)",
    Flag.NEGATIVE_VARIANCE: "have a negative variance (add a nugget)",
    Flag.BEYOND_TRANSFORM: "transform back to infinity (raise transform.lambda)",
}


@dataclass(frozen=True)
class Context:
    how: Reporting
    leave_out: str
    fitted_transform: bool


def summarize(
    context: Context,
    transform: Plain | None,
    about_model: Summary,
    predicted: Plain,
    left_out: Plain | None,
    *others: Summary,
) -> Summary:
    summary = _about_transform(transform, context) | about_model
    name = "leave-one-out" if context.leave_out == "point" else "leave-site-out"
    summary |= about_scores(predicted, left_out, name, context.how.level)
    for other in others:
        summary |= other
    return summary | Summary(warnings=tuple(_map_warnings(predicted, context.how, transform)))


def _about_transform(transform: Plain | None, context: Context) -> Summary:
    if transform is None:
        return Summary()
    power = transform["power"]
    line = f"Box-Cox, lambda {power:.4g}" + " (fitted)" * context.fitted_transform
    warnings: tuple[str, ...] = ()
    if context.fitted_transform and min(abs(power - bound) for bound in FITTED_POWERS) < 1e-4:
        warnings = (
            f"The fitted lambda is at its limit, {power:.0f}. Box-Cox may not suit the data.",
        )
    return Summary(
        {"boxcox_lambda": Variable(power)},
        {"transform": {"lambda": power}},
        {"Transform": f"{line}; predictions are {context.how.estimate}s"},
        warnings,
    )


def _as_settings(component: Component) -> dict[str, Any]:
    settings = {name: getattr(component, name) for name in ("model", "partial_sill", "range")}
    if shape_name := FAMILIES[component.model].shape_name:
        settings[shape_name] = component.shape
    if component.ratio != 1:
        settings |= {"azimuth": component.azimuth, "ratio": component.ratio}
    return settings


def describe_model(model: Plain, variogram: Plain, distance_unit: str) -> Summary:
    covariance, sample = covariance_of(model), SampleVariogram(**variogram)
    parts = [_as_settings(component) for component in covariance.components]
    length = {"units": distance_unit} if distance_unit else {}
    defaults = {"smoothness": math.nan, "exponent": math.nan, "azimuth": 0.0, "ratio": 1.0}
    rows = [
        defaults
        | part
        | {"practical_range": c.practical_range, "formula": FAMILIES[c.model].formula}
        for part, c in zip(parts, covariance.components, strict=True)
    ]
    variables = {}
    for name in rows[0]:
        values, attributes = [row[name] for row in rows], length if "range" in name else {}
        if len(rows) > 1:
            variables[name] = Variable(values, ("component",), attributes)
        else:
            variables[name] = Variable(values[0], (), attributes)
    variables |= {
        "nugget": Variable(covariance.nugget),
        "jitter": Variable(float(model["jitter"])),
        "weighted_error": Variable(weighted_error(covariance, sample)),
    }

    table = sample._asdict() | {"fitted": covariance.variogram(sample.lags)}
    table["pairs"] = sample.pairs.astype(np.int64)
    for name, column in table.items():
        attributes = length if name in ("lower", "upper", "distance") else {}
        variables[f"variogram/{name}"] = Variable(column, ("bin",), attributes)

    words = [
        part["model"] + "".join(f", {k} {v:.5g}" for k, v in part.items() if k != "model")
        for part in parts
    ]
    line = " + ".join(words) + f", nugget {covariance.nugget:.5g}"
    if len(fits := model["candidates"]) > 1:
        line += f" (fitted; the best of {len(fits)} models by leave-one-out)"
        names = [fit["covariance"]["components"][0]["model"] for fit in fits]
        variables["candidates/model"] = Variable(names, ("model",))
        for name in ("log_score", "weighted_error"):
            variables[f"candidates/{name}"] = Variable([fit[name] for fit in fits], ("model",))
    elif "weighted_error" in model:
        line += " (fitted)"
    if "log_likelihood" in model:
        variables["log_likelihood"] = Variable(model["log_likelihood"])
        line = line.replace("(fitted", "(fitted by likelihood")
    chosen = parts[0] if len(parts) == 1 else {"components": parts}
    chosen = chosen | {"nugget": covariance.nugget, "jitter": model["jitter"]}
    return Summary(
        variables,
        {"covariance": chosen, "likelihood": None},
        {"Covariance": line},
        tuple(_model_warnings(model, sample)),
    )


def _model_warnings(model: Plain, sample: SampleVariogram) -> Iterator[str]:
    covariance, condition = covariance_of(model), model["condition"]
    if condition > SAFE_CONDITION:
        added = f"A jitter of {model['jitter']:.3g} was added to the nugget. " * bool(
            model["jitter"]
        )
        yield (
            f"The covariance matrix is ill-conditioned (condition number {condition:.1g}). {added}"
            "A nugget, or a less smooth model, is the usual cure."
        )
    if not model.get("converged", True):
        yield "The likelihood was still rising at the last step. Fix some parameters, or use fewer."
    if "weighted_error" in model:
        longest = 0.99 * LONGEST_RANGE * sample.upper.max()
        if any(part.range > longest and part.partial_sill for part in covariance.components):
            yield (
                "The variogram reaches no sill, so only the ratio of partial_sill to range is "
                "determined. A trend (trend.degree = 1) may suit the data."
            )
        if covariance.nugget > 0.99 * covariance.sill:
            yield "The fit is nearly all nugget: the data show no spatial correlation to krige."


def _map_warnings(sums: Plain, how: Reporting, transform: Plain | None) -> Iterator[str]:
    if sums[Flag.MASKED.name] == sum(sums[flag.name] for flag in Flag):
        yield ALL_MASKED
    failed = [f"{sums[flag.name]:,} {cure}" for flag, cure in _CURES.items() if sums[flag.name]]
    if failed:
        yield f"Some targets have no prediction: {'; '.join(failed)}. `flag` says which."
    if sums["negative"] and how.lowest >= 0:
        cure = "A Box-Cox [transform], such as lambda = 0.5, prevents that."
        if transform:
            cure = 'Only transform.shift = 0 with estimate = "median" prevents that.'
        yield f"{sums['negative']:,} predictions are negative, though no sample is. {cure}"
    if sums["wild"]:
        yield (
            f"{sums['wild']:,} predictions lie far outside the data's span, {how.lowest:g} to "
            f"{how.highest:g}. A smooth model without a nugget does that, as does a trend far from "
            "the samples."
        )
