"""The variables and lines that describe a series and its fitted model."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from sthpc._text import p_text
from sthpc.engine.results import Summary, Variable
from sthpc.kinds.starima.summary.coefficients import describe_coefficients
from sthpc.kinds.starima.summary.inputs import describe_transfer
from sthpc.kinds.starima.summary.shifts import describe_common_shift, describe_site_shifts
from sthpc.kinds.starima.summary.wording import LAGS, label_of
from sthpc.methods.starima.assessment import Assessment, ResidualChecks, assess, check_residuals
from sthpc.methods.starima.diagnostics import LEVEL
from sthpc.methods.starima.estimation import StarimaFit
from sthpc.methods.starima.identification import autocorrelate
from sthpc.methods.starima.intervention import INTERVENTION, common_shift, site_shifts
from sthpc.methods.starima.parameters import Season, highest_orders
from sthpc.methods.starima.problem import Problem
from sthpc.methods.starima.selection import Choice, Rank

_NEARLY_UNIT_ROOT = 0.998


def describe_autocorrelations(problem: Problem, lags: int) -> Summary:
    correlations = autocorrelate(problem, lags)
    attributes = {"long_name": "half the width of the 95% band for white noise under sigma^2 I"}
    return Summary(
        {
            "time_lag": Variable(np.arange(1, lags + 1), ("time_lag",)),
            "space_lag": Variable(np.arange(problem.weights.order + 1), ("space_lag",)),
            "stacf": Variable(correlations.stacf, LAGS),
            "stpacf": Variable(correlations.stpacf, LAGS),
            "band": Variable(correlations.band, ("time_lag",), attributes),
        }
    )


def describe_model(
    problem: Problem, model: Choice, noise: Choice, lags: int, level: float, sites: Sequence[str]
) -> Summary:
    """`noise` has the ranking of the candidates."""
    fit = problem.fit(model.best)
    checks = check_residuals(fit, problem.inputs, lags)
    summary = _overview(fit, model.best.orders_text, noise.ranking)
    summary |= describe_coefficients(fit, level)
    summary |= _season(fit, model.best.season, problem.options.centered, checks.period)
    summary |= _residuals(checks) | _sphericity(fit)
    for name, check in checks.crossed.items():
        summary |= describe_transfer(fit, name, check, sites)
    if INTERVENTION not in model.best.transfers:
        return summary
    if problem.options.shift_by_site:
        return summary | describe_site_shifts(site_shifts(fit, level), level)
    return summary | describe_common_shift(common_shift(fit, level))


def _overview(fit: StarimaFit, orders: str, ranking: tuple[Rank, ...]) -> Summary:
    model = fit.plain_model
    assessment = assess(fit)
    variables = {
        "sigma2": Variable(model.sigma**2),
        "residual_mean_square": Variable(assessment.residual_mean_square),
        "bic": Variable(assessment.bic),
        "mean": Variable(model.mean, ("site",)),
        "ar_root": Variable(assessment.ar_root),
        "ma_root": Variable(assessment.ma_root),
    }
    if len(ranking) > 1:
        orders += f" (the best of {len(ranking)} by BIC)"
        for name in Rank._fields:
            column = [getattr(rank, name) for rank in ranking]
            variables[f"candidates/{name}"] = Variable(column, ("rank",))
    chosen = {
        "ar_terms": [list(term) for term in model.phi],
        "ma_terms": [list(term) for term in model.theta],
        "ar": None,
        "ma": None,
    }
    lines = {"Model": f"{orders}; sigma^2 {model.sigma**2:.5g}"}
    return Summary(variables, {"model": chosen}, lines, tuple(_warnings(fit, assessment)))


def _warnings(fit: StarimaFit, assessment: Assessment) -> Iterator[str]:
    if not fit.converged:
        yield "The fit did not converge. Its terms may repeat each other; try fewer."
    for owner, letter, term in assessment.undetermined:
        yield f"The data say nothing of {label_of(owner, letter)} {term}. Leave it out."
    for root, quality, advice in (
        (assessment.ar_root, "stationary", "Raise model.difference."),
        (assessment.ma_root, "invertible", "Difference less, or drop MA terms."),
    ):
        if root >= _NEARLY_UNIT_ROOT:
            degree = "not" if root >= 1 else "barely"
            yield f"The model is {degree} {quality} (root {root:.4f}). {advice}"
    for name in assessment.explosive:
        yield f"The response to {name} grows without end, so it has no lasting level."


def _season(fit: StarimaFit, season: Season, is_centered: bool, left: int | None) -> Summary:
    """A season of the period `left` shows in the residuals."""
    model = fit.plain_model
    warnings = []
    if left:
        advice = f"Set model.period = {left}, which makes seasonal terms candidates."
        if left == model.period:
            advice = 'Add to model.seasonal_ar or seasonal_ma, or set model.mean = "seasonal".'
        elif model.period > 1:
            advice = f"A model has one period, and this has {model.period}; try the other."
        warnings.append(f"The residuals have a clear season of {left} times. {advice}")
    if model.period == 1:
        return Summary(warnings=tuple(warnings))

    chosen: dict[str, Any] = {
        "seasonal_ar": highest_orders(season.phi),
        "seasonal_ma": highest_orders(season.theta),
        "harmonics": season.harmonics,
    }
    variables = {}
    if season.waves:
        chosen |= {"mean": "seasonal"} if is_centered else {}
        # The first time of the data is the first of the season.
        means = model.level(range(-model.lost, model.period - model.lost))
        variables["season"] = Variable(np.arange(1, model.period + 1), ("season",))
        variables["seasonal_mean"] = Variable(means, ("season", "site"))
    return Summary(variables, {"model": chosen}, warnings=tuple(warnings))


def _residuals(checks: ResidualChecks) -> Summary:
    variables = {
        "residual_stacf": Variable(checks.stacf, LAGS),
        "residual_band": Variable(checks.band, LAGS),
        "portmanteau_classical": Variable(checks.classical),
    }
    variables |= _scalars("portmanteau", checks.portmanteau._asdict())
    p = checks.portmanteau.p
    if math.isnan(p):
        line = "cannot be tested on so few lags; raise identify.lags"
    elif p < LEVEL:
        lag, order, correlation = checks.clearest()
        line = (
            f"are not white noise ({p_text(p)}). The clearest correlation left is "
            f"{correlation:.2g}, at time lag {lag} and spatial order {order}"
        )
    else:
        line = f"look like white noise ({p_text(p)})"
    return Summary(variables, lines={"Residuals": line})


def _sphericity(fit: StarimaFit) -> Summary:
    test = fit.sphericity
    variables = {"errors_correlated": Variable(fit.is_correlated)}
    variables |= _scalars("sphericity", test._asdict())
    if fit.plain_model.weights.sites == 1:
        return Summary(variables)
    if test.p < LEVEL:
        treatment = "allow for that" if fit.is_correlated else "ignore that, as model.errors says"
        line = (
            f"are not sigma^2 I ({p_text(test.p)}): sites correlate by {test.correlation:.2f} on "
            f"average, and variances differ {test.variance_ratio:.3g}-fold. Standard errors and "
            f"intervals {treatment}"
        )
    else:
        line = f"agree with sigma^2 I ({p_text(test.p)})"
    return Summary(variables, lines={"Errors": line})


def _scalars(prefix: str, values: Mapping[str, Any]) -> dict[str, Variable]:
    return {f"{prefix}_{name}": Variable(value) for name, value in values.items()}
