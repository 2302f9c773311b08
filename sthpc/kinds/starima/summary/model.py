"""The variables and lines that describe a series and its fitted model."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from sthpc.engine.results import Summary, Variable, aligned
from sthpc.methods.starima.assessment import Assessment, ResidualChecks, assess, check_residuals
from sthpc.methods.starima.diagnostics import LEVEL
from sthpc.methods.starima.estimation import StarimaFit
from sthpc.methods.starima.identification import CrossCorrelations, autocorrelate
from sthpc.methods.starima.intervention import (
    INTERVENTION,
    CommonShift,
    Estimate,
    SiteShifts,
    common_shift,
    site_shifts,
)
from sthpc.methods.starima.least_squares import Name
from sthpc.methods.starima.problem import Problem
from sthpc.methods.starima.selection import Choice, Rank

_LAGS = "time_lag", "space_lag"
_LAG_DIMENSIONS = {"phi": "ar_lag", "theta": "ma_lag", "omega": "omega_lag", "delta": "delta_lag"}
_NEARLY_UNIT_ROOT = 0.998


def describe_autocorrelations(problem: Problem, lags: int) -> Summary:
    correlations = autocorrelate(problem, lags)
    attributes = {"long_name": "half the width of the 95% band for white noise under sigma^2 I"}
    return Summary(
        {
            "time_lag": Variable(np.arange(1, lags + 1), ("time_lag",)),
            "space_lag": Variable(np.arange(problem.weights.order + 1), ("space_lag",)),
            "stacf": Variable(correlations.stacf, _LAGS),
            "stpacf": Variable(correlations.stpacf, _LAGS),
            "band": Variable(correlations.band, ("time_lag",), attributes),
        }
    )


def describe_input(name: str, process: Choice, crossed: CrossCorrelations) -> Summary:
    variables = {
        "cross_correlation": Variable(crossed.correlation, _LAGS),
        "band": Variable(crossed.band, _LAGS),
        "impulse_weight": Variable(crossed.impulse_weight, _LAGS),
        "impulse_weight_se": Variable(crossed.impulse_weight_error, _LAGS),
        "time_lag": Variable(np.arange(-crossed.lags, crossed.lags + 1), ("time_lag",)),
        "space_lag": Variable(np.arange(crossed.correlation.shape[1]), ("space_lag",)),
    }
    line = process.best.orders_text
    if coefficients := [*process.best.phi.values(), *process.best.theta.values()]:
        line += ": " + ", ".join(f"{value:.3g}" for value in coefficients)
    in_group = {f"inputs/{name}/{key}": variable for key, variable in variables.items()}
    return Summary(in_group, lines={f"Model of {name}": line})


def describe_model(
    problem: Problem, model: Choice, noise: Choice, lags: int, level: float
) -> Summary:
    """`noise` has the ranking of the candidates."""
    fit = problem.fit(model.best)
    checks = check_residuals(fit, problem.inputs, lags)
    summary = _overview(fit, model.best.orders_text, noise.ranking)
    summary |= _coefficients(fit, level)
    summary |= _residuals(checks) | _sphericity(fit) | _transfers(fit, checks)
    if INTERVENTION not in model.best.transfers:
        return summary
    if problem.options.shift_by_site:
        return summary | _site_shifts(site_shifts(fit, level), level)
    return summary | _common_shift(common_shift(fit, level))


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
        yield f"The data say nothing of {_label(owner, letter)} {term}. Leave it out."
    for root, quality, advice in (
        (assessment.ar_root, "stationary", "Raise model.difference."),
        (assessment.ma_root, "invertible", "Difference less, or drop MA terms."),
    ):
        if root >= _NEARLY_UNIT_ROOT:
            degree = "not" if root >= 1 else "barely"
            yield f"The model is {degree} {quality} (root {root:.4f}). {advice}"
    for name in assessment.explosive:
        yield f"The response to {name} grows without end, so it has no lasting level."


def _coefficients(fit: StarimaFit, level: float) -> Summary:
    errors = fit.standard_errors()
    lower, upper = fit.intervals(level)
    by_suffix = {
        "": fit.coefficients,
        "_se": errors,
        "_lower": lower,
        "_upper": upper,
        "_se_independent": fit.standard_errors(correlated=False),
        "_se_correlated": fit.standard_errors(correlated=True),
    }
    groups = [("", "phi"), ("", "theta")]
    for name in fit.plain_model.transfers:
        if name != INTERVENTION:
            groups += [(name, "omega"), (name, "delta")]
    variables: dict[str, Variable] = {}
    for owner, letter in groups:
        variables |= _by_lag_and_order(fit, owner, letter, by_suffix)
    if not fit.coefficients:
        return Summary(variables)

    interval = f"{100 * level:g}% interval"
    rows = [["term", "time lag", "spatial order", "estimate", "standard error", interval]]
    for key, value in fit.coefficients.items():
        owner, letter, (lag, order) = key
        numbers = f"{value:.5g}", f"{errors[key]:.3g}", f"{lower[key]:.4g} to {upper[key]:.4g}"
        rows.append([_label(owner, letter), str(lag), str(order), *numbers])
    return Summary(variables, table=tuple(aligned(rows)))


def _by_lag_and_order(
    fit: StarimaFit, owner: str, letter: str, by_suffix: Mapping[str, Mapping[Name, float]]
) -> dict[str, Variable]:
    """A term that the model lacks has the estimate 0, and NaN for all else."""
    terms = [name[2] for name in fit.coefficients if name[:2] == (owner, letter)]
    first_lag = 0 if letter == "omega" else 1
    lags = np.arange(first_lag, max((lag for lag, _ in terms), default=0) + 1)
    group = f"inputs/{owner}/" if owner else ""
    dimension = _LAG_DIMENSIONS[letter]
    variables = {group + dimension: Variable(lags, (dimension,))}
    for suffix, values in by_suffix.items():
        table = np.full((len(lags), fit.plain_model.weights.order + 1), np.nan if suffix else 0.0)
        for lag, order in terms:
            table[lag - first_lag, order] = values[owner, letter, (lag, order)]
        variables[group + letter + suffix] = Variable(table, (dimension, "space_lag"))
    return variables


def _residuals(checks: ResidualChecks) -> Summary:
    variables = {
        "residual_stacf": Variable(checks.stacf, _LAGS),
        "residual_band": Variable(checks.band, _LAGS),
        "portmanteau_classical": Variable(checks.classical),
    }
    variables |= _scalars("portmanteau", checks.portmanteau._asdict())
    p = checks.portmanteau.p
    if math.isnan(p):
        line = "cannot be tested on so few lags; raise identify.lags"
    elif p < LEVEL:
        lag, order, correlation = checks.clearest()
        line = (
            f"are not white noise ({_p_text(p)}). The clearest correlation left is "
            f"{correlation:.2g}, at time lag {lag} and spatial order {order}"
        )
    else:
        line = f"look like white noise ({_p_text(p)})"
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
            f"are not sigma^2 I ({_p_text(test.p)}): sites correlate by {test.correlation:.2f} on "
            f"average, and variances differ {test.variance_ratio:.3g}-fold. Standard errors and "
            f"intervals {treatment}"
        )
    else:
        line = f"agree with sigma^2 I ({_p_text(test.p)})"
    return Summary(variables, lines={"Errors": line})


def _transfers(fit: StarimaFit, checks: ResidualChecks) -> Summary:
    variables = {}
    lines = {}
    for name, p in checks.cross_p.items():
        variables[f"inputs/{name}/cross_p"] = Variable(p)
        delay = fit.plain_model.transfers[name].delay
        verdict = "misses some of its effect" if p < LEVEL else "leaves none of it in the residuals"
        lines[f"Transfer of {name}"] = f"has a delay of {delay}, and {verdict} ({_p_text(p)})"
    return Summary(variables, lines=lines)


def _site_shifts(result: SiteShifts, level: float) -> Summary:
    shifts = result.shifts.value
    clear = np.count_nonzero(result.shifts.p < 1 - level)
    if math.isnan(result.p):
        together = "too few times to test them together"
    else:
        together = f"that none shifted has {_p_text(result.p)}"
    line = (
        f"{shifts.mean():.4g} on average, from {shifts.min():.4g} to {shifts.max():.4g}; "
        f"the intervals of {clear:,} of {len(shifts):,} sites leave out 0; {together}"
    )
    variables = _estimate("shift", result.shifts, ("site",))
    variables["intervention_p"] = Variable(result.p)
    return Summary(variables, lines={"Shift": line})


def _common_shift(result: CommonShift) -> Summary:
    final = result.final
    variables = _estimate("shift", final)
    line = f"{final.value:.4g} ({final.lower:.4g} to {final.upper:.4g}; {_p_text(final.p)})"
    if result.first and result.decay:
        variables |= _estimate("first_shift", result.first) | _estimate("shift_decay", result.decay)
        line += (
            f" in the end; {result.first.value:.4g} at first, and each step leaves "
            f"{result.decay.value:.3g} of the rest"
        )
    variables["intervention_p"] = Variable(final.p)
    return Summary(variables, lines={"Shift": line})


def _estimate(
    name: str, estimate: Estimate, dimensions: tuple[str, ...] = ()
) -> dict[str, Variable]:
    return {
        name: Variable(estimate.value, dimensions),
        f"{name}_se": Variable(estimate.error, dimensions),
        f"{name}_lower": Variable(estimate.lower, dimensions),
        f"{name}_upper": Variable(estimate.upper, dimensions),
        f"{name}_p": Variable(estimate.p, dimensions),
    }


def _scalars(prefix: str, values: Mapping[str, Any]) -> dict[str, Variable]:
    return {f"{prefix}_{name}": Variable(value) for name, value in values.items()}


def _label(owner: str, letter: str) -> str:
    return f"{owner} {letter}".strip()


def _p_text(p: float) -> str:
    return "p < 0.0001" if p < 1e-4 else f"p = {p:.2g}"
