"""The last tasks of a kriging job: its transform, GAM, scores and warnings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sthpc.engine.results import Summary, Variable
from sthpc.kinds.krige.covariance_summary import advised_for_trend, without_doubts_of_fit
from sthpc.kinds.krige.error_summary import VALIDATION_NAMES
from sthpc.kinds.krige.map_warnings import map_warnings
from sthpc.kinds.krige.tiles import Reporting
from sthpc.kinds.mapping.sample_doubts import Origin, about_outliers
from sthpc.kinds.mapping.scoring import about_scores
from sthpc.methods.arrays import Floats
from sthpc.methods.kriging.folds import FEWEST_TO_CALIBRATE
from sthpc.methods.kriging.workflow import Calibration
from sthpc.methods.samples import Samples
from sthpc.methods.scores import r_squared, scores_from
from sthpc.methods.trend.additive import AdditiveTrend, GamFit, GamTerms
from sthpc.methods.trend.box_cox import FITTED_POWERS, BoxCox
from sthpc.methods.trend.effects import effects_of

Sums = Mapping[str, float]

_ESTIMATES = {"median": "medians", "mean": "means", "unbiased": "unbiased means"}


@dataclass(frozen=True)
class Context:
    reporting: Reporting
    leave_out: str
    fitted_transform: bool


def summarize(
    samples: Samples,
    origin: Origin,
    has_trend: bool,
    context: Context,
    transform: BoxCox | None,
    about_covariance: Summary,
    predicted: Sums,
    left_out: Sums | None,
    *others: Summary,
) -> Summary:
    summary = about_transform(transform, context.fitted_transform, context.reporting.estimate)
    outliers = about_outliers(left_out or {}, samples, origin, transform is not None)
    if outliers or len(origin.named):
        about_covariance = without_doubts_of_fit(about_covariance)
    summary |= advised_for_trend(about_covariance) if has_trend else about_covariance
    name = VALIDATION_NAMES.get(context.leave_out, "")
    summary |= about_scores(predicted, left_out, name, context.reporting.level)
    for other in others:
        summary |= other
    has_trend = has_trend or "trend" in about_covariance.chosen
    warnings = *outliers, *map_warnings(predicted, context.reporting, transform, has_trend)
    return summary | Summary(warnings=warnings)


def about_transform(transform: BoxCox | None, is_fitted: bool, estimator: str) -> Summary:
    if transform is None:
        return Summary()
    power = transform.power
    line = f"Box-Cox, lambda {power:.4g}"
    warnings = []
    if is_fitted:
        line += " (fitted)"
        if min(abs(power - bound) for bound in FITTED_POWERS) < 1e-4:
            warnings.append(
                f"The fitted lambda is at its limit, {power:.0f}. Box-Cox may not suit the data."
            )
    return Summary(
        {"boxcox_lambda": Variable(power)},
        {"transform": {"lambda": power}},
        {"Transform": f"{line}; predictions are {_ESTIMATES[estimator]}"},
        tuple(warnings),
    )


def describe_gam(
    samples: Samples,
    residuals: Samples,
    fit: GamFit,
    terms: GamTerms,
    tunings: Floats | None,
    covariates: Sequence[str],
    times: Variable | None,
) -> Summary:
    effects = effects_of(AdditiveTrend(fit, terms), samples, residuals.values)
    names = covariates[terms.linear :]
    at_nodes = ("covariate", "node")
    at_samples = ("covariate", "sample")
    variables = {
        "effects/covariate": Variable(list(names), ("covariate",)),
        "effects/freedom": Variable(fit.gam.freedoms, ("covariate",)),
        "effects/value": Variable(effects.nodes, at_nodes),
        "effects/effect": Variable(effects.effect, at_nodes),
        "effects/lower": Variable(effects.lower, at_nodes),
        "effects/upper": Variable(effects.upper, at_nodes),
        "effects/sample_value": Variable(effects.sample_values, at_samples),
        "effects/partial_residual": Variable(effects.partial_residuals, at_samples),
        "gam_explained": Variable(effects.explained),
    }
    pairs = zip(names, fit.gam.freedoms, strict=True)
    freedoms = ", ".join(f"{name.split(' (')[0]} {freedom:.1f}" for name, freedom in pairs)
    line = f"explains {effects.explained:.1%} of the variance; degrees of freedom: {freedoms}"
    warnings = tuple(
        f"{name} is fixed at each site, so its wavy effect may only be the "
        "sites' own levels. List it in trend.linear, or lower trend.knots."
        for name, is_doubtful in zip(names, effects.may_be_site_levels, strict=True)
        if is_doubtful
    )
    summary = Summary(variables, lines={"GAM": line}, warnings=warnings)
    return summary if tunings is None else summary | _about_networks(tunings, times)


def _about_networks(tunings: Floats, times: Variable | None) -> Summary:
    variables = {
        f"network/{name}": Variable(column, times.dimensions) if times else Variable(column[0])
        for name, column in zip(("factor", "neighbors", "mse"), tunings.T, strict=True)
    }
    factor, neighbors, error = np.median(tunings, axis=0)
    line = f"F {factor:g}, K {neighbors:g}, MSE {error:.3g}"
    if times:
        variables["network/time"] = times
        line += " (medians)"
    return Summary(variables, lines={"Network": line})


def describe_folds(
    sums: Sums, level: float, periods: Variable | None, calibration: Calibration | None
) -> Summary:
    share = r_squared(sums)
    variables = {"loo_r_squared": Variable(share)}
    lines = {"R squared": f"{share:.3f}"}
    if periods:
        rows = [
            scores_from(sums, f"{n} ") | {"scored": sums[f"{n} scored"]}
            for n in range(len(periods.values))
        ]
        for name in rows[0]:
            variables[f"periods/{name}"] = Variable([row[name] for row in rows], ("time",))
        variables["periods/time"] = periods
        if errors := [row["rmse"] for row in rows if row["scored"]]:
            lines["By period"] = (
                f"RMSE {np.mean(errors):.4g} in the mean of {len(errors):,}, "
                f"from {min(errors):.4g} to {max(errors):.4g}"
            )
    if calibration:
        variables["variance_factor"] = Variable(calibration.factor)
        lines["Calibration"] = f"variances are multiplied by {calibration.factor:.3g}"
    warnings = []
    if sums["scored"] >= FEWEST_TO_CALIBRATE and sums["covered"] < (level - 0.15) * sums["scored"]:
        warnings.append(
            f"In validation, the {100 * level:g}% intervals cover only "
            f"{sums['covered'] / sums['scored']:.0%}. Compare the model with the sample variogram, "
            "or try a [trend] or a [transform]."
        )
    return Summary(variables, lines=lines, warnings=tuple(warnings))
