"""The tasks that describe a series and its fitted model: correlations, coefficients and checks."""

import math
from collections.abc import Iterator
from functools import reduce

import numpy as np
from scipy.special import fdtrc, ndtr

from sthpc.engine.results import Summary, Variable, aligned
from sthpc.kinds.starima.fitting import INTERVENTION, Study, name_of
from sthpc.methods.arrays import Floats, Plain
from sthpc.methods.scores import normal_reach
from sthpc.methods.starima import correlations
from sthpc.methods.starima.diagnostics import LEVEL, portmanteau
from sthpc.methods.starima.estimation import StarimaFit

_BAND = normal_reach(0.95)
_LAGS = "time_lag", "space_lag"
_LAG_NAMES = {"phi": "ar_lag", "theta": "ma_lag", "omega": "omega_lag", "delta": "delta_lag"}


def identify(study: Study, lags: int) -> Summary:
    z = study.model({"phi": (), "theta": ()}).differenced(study.z)
    z = z - z.mean(axis=0) * study.rules.centered
    g = correlations.covariances(study.weights, z, lags)
    time_lags = np.arange(1, lags + 1)
    about = {"long_name": "half the width of the 95% band for white noise under sigma^2 I"}
    return Summary(
        {
            "time_lag": Variable(time_lags, _LAGS[:1]),
            "space_lag": Variable(np.arange(study.weights.order + 1), _LAGS[1:]),
            "stacf": Variable(correlations.autocorrelations(g), _LAGS),
            "stpacf": Variable(correlations.partial_autocorrelations(g), _LAGS),
            "band": Variable(_BAND / np.sqrt(z.shape[1] * (len(z) - time_lags)), _LAGS[:1], about),
        }
    )


def describe_input(name: str, process: Plain, crossed: Plain) -> Summary:
    lags = len(crossed["weight"]) // 2
    columns = {"cross_correlation": crossed["correlation"], "band": _BAND * crossed["error"]}
    columns |= {"impulse_weight": crossed["weight"], "impulse_weight_se": crossed["weight_error"]}
    variables = {key: Variable(own, _LAGS) for key, own in columns.items()}
    variables["time_lag"] = Variable(np.arange(-lags, lags + 1), _LAGS[:1])
    variables["space_lag"] = Variable(np.arange(crossed["weight"].shape[1]), _LAGS[1:])
    values = ", ".join(f"{row[2]:.3g}" for row in (*process["phi"], *process["theta"]))
    line = name_of(process) + f": {values}" * bool(values)
    return Summary(
        {f"inputs/{name}/{k}": v for k, v in variables.items()}, lines={f"Model of {name}": line}
    )


def describe_model(study: Study, record: Plain, noise: Plain, lags: int, level: float) -> Summary:
    """`noise` has the ranking of the candidates."""
    fit, ranking = study.fit(record), noise["ranking"]
    model, line = fit.plain_model, name_of(record)
    square, count = float(np.mean(fit.residuals**2)), fit.residuals.size
    roots = {name: model.operator(getattr(model, name)).root() for name in ("phi", "theta")}
    variables = {
        "sigma2": Variable(model.sigma**2),
        "residual_mean_square": Variable(square),
        # Over all times, so that the jobs of a sweep are compared on the same ones.
        "bic": Variable(count * math.log(square) + len(fit.coefficients) * math.log(count)),
        "mean": Variable(model.mean, ("site",)),
        "ar_root": Variable(roots["phi"]),
        "ma_root": Variable(roots["theta"]),
    }
    if len(ranking) > 1:
        line += f" (the best of {len(ranking)} by BIC)"
        columns = zip(("model", "bic", "sigma2", "sound"), zip(*ranking, strict=True), strict=True)
        variables |= {f"candidates/{name}": Variable(own, ("rank",)) for name, own in columns}
    terms = {
        f"{n}_terms": [list(row[:2]) for row in record[k]]
        for n, k in (("ar", "phi"), ("ma", "theta"))
    }
    lines = {"Model": f"{line}; sigma^2 {model.sigma**2:.5g}"}
    summary = Summary(
        variables, {"model": terms | {"ar": None, "ma": None}}, lines, tuple(_doubts(fit, roots))
    )
    summary |= _coefficients(fit, level) | _checks(study, fit, lags)
    return (
        summary | _intervention(study, fit, level) if INTERVENTION in model.transfers else summary
    )


def _doubts(fit: StarimaFit, roots: dict[str, float]) -> Iterator[str]:
    if not fit.converged:
        yield "The fit did not converge. Its terms may repeat each other; try fewer."
    for (owner, letter, term), error in fit.standard_errors().items():
        if letter != "omega" and not error < 10:
            yield f"The data say nothing of {f'{owner} {letter}'.strip()} {term}. Leave it out."
    if roots["phi"] >= 0.998:
        state = "not" if roots["phi"] >= 1 else "barely"
        yield f"The model is {state} stationary (root {roots['phi']:.4f}). Raise model.difference."
    if roots["theta"] >= 0.998:
        state = "not" if roots["theta"] >= 1 else "barely"
        advice = "Difference less, or drop MA terms."
        yield f"The model is {state} invertible (root {roots['theta']:.4f}). {advice}"
    for name, own in fit.plain_model.transfers.items():
        if fit.plain_model.operator(own.delta).root() >= 1:
            yield f"The response to {name} grows without end, so it has no lasting level."


def _coefficients(fit: StarimaFit, level: float) -> Summary:
    reach, errors = normal_reach(level), fit.standard_errors()
    columns = {
        "": fit.coefficients,
        "_se": errors,
        "_lower": {name: value - reach * errors[name] for name, value in fit.corrected.items()},
        "_upper": {name: value + reach * errors[name] for name, value in fit.corrected.items()},
        "_se_independent": fit.standard_errors(correlated=False),
        "_se_correlated": fit.standard_errors(correlated=True),
    }
    variables, orders = {}, fit.plain_model.weights.order + 1
    inputs = [name for name in fit.plain_model.transfers if name != INTERVENTION]
    groups = [("", "phi"), ("", "theta"), *((n, k) for n in inputs for k in ("omega", "delta"))]
    for owner, letter in groups:
        names, first = (
            [name for name in fit.coefficients if name[:2] == (owner, letter)],
            letter != "omega",
        )
        lags = np.arange(first, max((lag for _, _, (lag, _) in names), default=0) + 1)
        prefix, along = f"inputs/{owner}/" * bool(owner), _LAG_NAMES[letter]
        variables[prefix + along] = Variable(lags, (along,))
        for suffix, column in columns.items():
            table = np.full((len(lags), orders), np.nan if suffix else 0.0)
            for name in names:
                table[name[2][0] - first, name[2][1]] = column[name]
            variables[prefix + letter + suffix] = Variable(table, (along, "space_lag"))

    rows = [
        [
            "term",
            "time lag",
            "spatial order",
            "estimate",
            "standard error",
            f"{100 * level:g}% interval",
        ]
    ]
    for name, value in fit.coefficients.items():
        span = f"{columns['_lower'][name]:.4g} to {columns['_upper'][name]:.4g}"
        rows.append(
            [
                " ".join(name[:2]).strip(),
                *map(str, name[2]),
                f"{value:.5g}",
                f"{errors[name]:.3g}",
                span,
            ]
        )
    return Summary(variables, table=tuple(aligned(rows)) * bool(fit.coefficients))


def _checks(study: Study, fit: StarimaFit, lags: int) -> Summary:
    model, weights, errors, spherical = (
        fit.plain_model,
        study.weights,
        fit.corrected_errors(),
        fit.sphericity,
    )
    found = correlations.products(weights, errors, errors, range(1, lags + 1))
    test = portmanteau(found, len(model.phi) + len(model.theta), fit.levels)
    own = correlations.autocorrelations(correlations.covariances(weights, fit.residuals, lags))
    classical = (
        weights.sites * (len(fit.residuals) - np.arange(1, lags + 1)) @ np.nansum(own**2, axis=1)
    )
    variables = {
        "residual_stacf": Variable(own, _LAGS),
        "residual_band": Variable(_BAND * found.errors, _LAGS),
        "portmanteau_classical": Variable(classical),
        "errors_correlated": Variable(fit.is_correlated),
    }
    variables |= {f"portmanteau_{name}": Variable(value) for name, value in test._asdict().items()}
    variables |= {
        f"sphericity_{name}": Variable(value) for name, value in spherical._asdict().items()
    }

    lines = {"Residuals": f"look like white noise ({_p_text(test.p)})"}
    if math.isnan(test.p):
        lines["Residuals"] = "cannot be tested on so few lags; raise identify.lags"
    elif test.p < LEVEL:
        lag, order = np.unravel_index(
            np.nanargmax(np.abs(own) / (found.errors + 1e-300)), own.shape
        )
        lines["Residuals"] = (
            f"are not white noise ({_p_text(test.p)}). The clearest correlation left is "
            f"{own[lag, order]:.2g}, at time lag {lag + 1} and spatial order {order}"
        )
    if weights.sites > 1:
        lines["Errors"] = f"agree with sigma^2 I ({_p_text(spherical.p)})"
        if spherical.p < LEVEL:
            lines["Errors"] = (
                f"are not sigma^2 I ({_p_text(spherical.p)}): sites correlate by "
                f"{spherical.correlation:.2f} on average, and variances differ "
                f"{spherical.variance_ratio:.3g}-fold. Standard errors and intervals "
                + ("allow for that" if fit.is_correlated else "ignore that, as model.errors says")
            )
    for name, transfer in model.transfers.items():
        if transfer.process:
            alpha = transfer.process.residuals(study.inputs[name])[-len(errors) :]
            crossed = correlations.products(weights, alpha, errors, range(lags + 1))
            p = portmanteau(crossed, len(transfer.omega) + len(transfer.delta)).p
            variables[f"inputs/{name}/cross_p"] = Variable(p)
            verdict = (
                "misses some of its effect" if p < LEVEL else "leaves none of it in the residuals"
            )
            lines[f"Transfer of {name}"] = (
                f"has a delay of {transfer.delay}, and {verdict} ({_p_text(p)})"
            )
    return Summary(variables, lines=lines)


def _p_text(p: float) -> str:
    return "p < 0.0001" if p < 1e-4 else f"p = {p:.2g}"


def _estimates(name: str, values: Floats, errors: Floats, level: float) -> dict[str, Variable]:
    reach = normal_reach(level) * errors
    columns = {"": values, "_se": errors, "_lower": values - reach, "_upper": values + reach}
    columns["_p"] = 2 * ndtr(-np.abs(values / errors))
    return {
        name + suffix: Variable(own, ("site",) * np.ndim(own)) for suffix, own in columns.items()
    }


def _intervention(study: Study, fit: StarimaFit, level: float) -> Summary:
    own = fit.plain_model.transfers[INTERVENTION]
    if study.rules.by_site:
        covariance, sites, times = fit.shift_covariance(), len(own.gains), len(fit.errors)
        variables = _estimates("shift", own.gains, np.sqrt(covariance.diagonal()), level)
        # A covariance that is itself estimated makes Wald's statistic Hotelling's.
        known = times - fit.levels if fit.is_correlated else times * sites * 1000
        p, line = math.nan, "too few times to test them together"
        if known > sites:
            wald = own.gains @ np.linalg.lstsq(covariance, own.gains)[0]
            p = float(fdtrc(sites, known - sites + 1, wald * (known - sites + 1) / known / sites))
            line = f"that none shifted has {_p_text(p)}"
        clear = int((variables["shift_p"].values < 1 - level).sum())
        line = (
            f"{own.gains.mean():.4g} on average, from {own.gains.min():.4g} to "
            f"{own.gains.max():.4g}; "
            f"the intervals of {clear:,} of {sites:,} sites leave out 0; {line}"
        )
        return Summary(variables | {"intervention_p": Variable(p)}, lines={"Shift": line})

    rows = [n for n, name in enumerate(fit.coefficients) if name[0] == INTERVENTION]
    covariance, omega, delta = (
        fit.covariance()[np.ix_(rows, rows)],
        own.omega[0, 0],
        sum(own.delta.values()),
    )
    slopes = np.array([1, omega / (1 - delta)])[: len(rows)] / (1 - delta)
    error = np.sqrt(slopes @ covariance @ slopes)
    variables = _estimates("shift", np.array(omega / (1 - delta)), error, level)
    shift, _, lower, upper, p = (float(variable.values) for variable in variables.values())
    line = f"{shift:.4g} ({lower:.4g} to {upper:.4g}; {_p_text(p)})"
    if own.delta:
        variables |= _estimates("first_shift", np.array(omega), np.sqrt(covariance[0, 0]), level)
        variables |= _estimates("shift_decay", np.array(delta), np.sqrt(covariance[1, 1]), level)
        line += f" in the end; {omega:.4g} at first, and each step leaves {delta:.3g} of the rest"
    return Summary(variables | {"intervention_p": Variable(p)}, lines={"Shift": line})


def gather(*parts: Summary | Plain) -> Summary:
    """Of the parts that are summaries; the others only had to finish."""
    return reduce(Summary.__or__, (own for own in parts if isinstance(own, Summary)), Summary())
