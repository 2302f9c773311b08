"""The variables and the table of the coefficients that all sites share."""

from collections.abc import Mapping

import numpy as np

from sthpc.engine.results import Summary, Variable, aligned
from sthpc.kinds.starima.summary.wording import label_of
from sthpc.methods.starima.coefficients import NOISE_LETTERS, Name
from sthpc.methods.starima.estimation import StarimaFit
from sthpc.methods.starima.intervention import INTERVENTION

_LAG_DIMENSIONS = {
    "phi": "ar_lag",
    "theta": "ma_lag",
    "seasonal_phi": "seasonal_ar_lag",
    "seasonal_theta": "seasonal_ma_lag",
    "omega": "omega_lag",
    "delta": "delta_lag",
}
_VISIBLE_CORRECTION = 0.1  # of a standard error


def describe_coefficients(fit: StarimaFit, level: float) -> Summary:
    errors = fit.standard_errors()
    lower, upper = fit.intervals(level)
    by_suffix = {
        "": fit.coefficients,
        "_corrected": fit.corrected,
        "_se": errors,
        "_lower": lower,
        "_upper": upper,
        "_se_independent": fit.standard_errors(correlated=False),
        "_se_correlated": fit.standard_errors(correlated=True),
    }
    has_seasons = fit.plain_model.period > 1
    groups = [("", letter) for letter in NOISE_LETTERS if has_seasons or "seasonal" not in letter]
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
    for key, value in fit.corrected.items():
        owner, letter, (lag, order) = key
        numbers = f"{value:.5g}", f"{errors[key]:.3g}", f"{lower[key]:.4g} to {upper[key]:.4g}"
        in_times = lag * fit.plain_model.period if "seasonal" in letter else lag
        rows.append([label_of(owner, letter), str(in_times), str(order), *numbers])
    if any(_is_corrected(fit, key, error) for key, error in errors.items()):
        plain = ["uncorrected", *(f"{value:.5g}" for value in fit.coefficients.values())]
        rows = [[*row, last] for row, last in zip(rows, plain, strict=True)]
    return Summary(variables, table=tuple(aligned(rows)))


def _is_corrected(fit: StarimaFit, key: Name, error: float) -> bool:
    return abs(fit.corrected[key] - fit.coefficients[key]) > _VISIBLE_CORRECTION * error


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
        lacking = 0.0 if suffix in ("", "_corrected") else np.nan
        table = np.full((len(lags), fit.plain_model.weights.order + 1), lacking)
        for lag, order in terms:
            table[lag - first_lag, order] = values[owner, letter, (lag, order)]
        variables[group + letter + suffix] = Variable(table, (dimension, "space_lag"))
    return variables
