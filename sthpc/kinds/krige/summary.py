"""The last tasks of a kriging job: its transform, GAM, scores and warnings."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sthpc.engine.results import Summary, Variable
from sthpc.kinds.krige.tiles import Reporting
from sthpc.kinds.mapping.scoring import ALL_MASKED, about_scores
from sthpc.methods.arrays import Floats
from sthpc.methods.kriging.folds import FEWEST_TO_CALIBRATE
from sthpc.methods.kriging.prediction import Flag
from sthpc.methods.kriging.workflow import Calibration
from sthpc.methods.samples import Samples
from sthpc.methods.scores import r_squared, scores_from
from sthpc.methods.trend.additive import AdditiveTrend, GamFit, GamTerms
from sthpc.methods.trend.box_cox import FITTED_POWERS, BoxCox
from sthpc.methods.trend.effects import effects_of

Sums = Mapping[str, float]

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
    reporting: Reporting
    leave_out: str
    fitted_transform: bool


def summarize(
    context: Context,
    transform: BoxCox | None,
    about_covariance: Summary,
    predicted: Sums,
    left_out: Sums | None,
    *others: Summary,
) -> Summary:
    summary = about_transform(transform, context.fitted_transform, context.reporting.estimate)
    summary |= about_covariance
    name = "leave-one-out" if context.leave_out == "point" else "leave-site-out"
    summary |= about_scores(predicted, left_out, name, context.reporting.level)
    for other in others:
        summary |= other
    return summary | Summary(warnings=tuple(_map_warnings(predicted, context.reporting, transform)))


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
        {"Transform": f"{line}; predictions are {estimator}s"},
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
            f"{sums['covered'] / sums['scored']:.0%}. Look at the variogram's fit and its bins."
        )
    return Summary(variables, lines=lines, warnings=tuple(warnings))


def about_failures(counts: Sums) -> str | None:
    """From the number of targets with each flag, by its name."""
    failed = [f"{counts[flag.name]:,} {cure}" for flag, cure in _CURES.items() if counts[flag.name]]
    return f"Some targets have no prediction: {'; '.join(failed)}." if failed else None


def _map_warnings(sums: Sums, reporting: Reporting, transform: BoxCox | None) -> Iterator[str]:
    if sums[Flag.MASKED.name] == sum(sums[flag.name] for flag in Flag):
        yield ALL_MASKED
    if failures := about_failures(sums):
        yield f"{failures} `flag` says which."
    if sums["negative"] and reporting.lowest >= 0:
        cure = "A Box-Cox [transform], such as lambda = 0.5, prevents that."
        if transform:
            cure = 'Only transform.shift = 0 with estimate = "median" prevents that.'
        yield f"{sums['negative']:,} predictions are negative, though no sample is. {cure}"
    if sums["wild"]:
        yield (
            f"{sums['wild']:,} predictions lie far outside the data's span, "
            f"{reporting.lowest:g} to {reporting.highest:g}. A smooth model without a nugget does "
            "that, as does a trend far from the samples."
        )
