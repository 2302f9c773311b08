"""Validation in which nothing that predicts a site has seen it.

Sites are dealt out in turn to folds, and to groups within those. The transform and the covariance
are fitted without a site's fold, and the GAM and its networks without its group. Kriging then
lacks only the site itself.
"""

import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from sthpc.engine.plan import Tile
from sthpc.engine.results import Summary, Variable
from sthpc.errors import InputError
from sthpc.kinds.krige import additive, model, space_time
from sthpc.kinds.krige.tiles import Reporting, state
from sthpc.methods.arrays import Floats, Integers, Plain
from sthpc.methods.kriging.local_kriging import Neighborhood
from sthpc.methods.kriging.problem import Prediction, Samples
from sthpc.methods.scores import error_sums, normal_reach, scores_from

_FEWEST_TO_CALIBRATE = 20


class Periods(NamedTuple):
    """The period of each sample, and the periods' first times."""

    which: Integers | None
    labels: Variable | None


def _is_dealt_to(raw: Plain, hand: int, hands: int) -> np.ndarray:
    sites = np.arange(len(raw["values"])) if raw["sites"] is None else raw["sites"]
    sites = np.unique(sites, return_inverse=True)[1]
    # Shuffled, or a regular layout could put a whole time or region into one fold.
    return np.random.default_rng(0).permutation(sites.max() + 1)[sites] % hands == hand


def without(raw: Plain, hand: int, hands: int) -> Plain:
    kept = ~_is_dealt_to(raw, hand, hands)
    return {name: None if column is None else column[kept] for name, column in raw.items()}


def choose_without_fold(_whole: Plain, field: Samples, *arguments: Any) -> Plain:
    """It waits for the fit to all samples, so that a failure here is known to be the fold's."""
    try:
        return (space_time if field.places.shape[1] > 2 else model).choose(field, *arguments)
    except InputError:
        raise InputError(
            "Without a fold of the sites, too few are left to fit the covariance again. Set "
            "validate.folds = 0 to validate with the one fitted to all."
        ) from None


def predict_group(
    group: int,
    groups: int,
    raw: Plain,
    transform: Plain | None,
    terms: additive.Terms | None,
    mean: model.Mean,
    fitted: Plain,
    neighborhood: Neighborhood | None,
) -> Plain:
    rows, field = (
        np.flatnonzero(_is_dealt_to(raw, group, groups)),
        model.transformed(raw, transform),
    )
    prepare = space_time.prepare if "settings" in fitted else model.prepare
    if terms is None:
        found = prepare(field, mean, fitted, neighborhood).leave_out(rows)
    else:
        rest = model.transformed(without(raw, group, groups), transform)
        gam = additive.fit(rest, terms)
        kriging = prepare(additive.residuals(field, gam, terms), mean, fitted, neighborhood)
        trend = additive.Trend(gam, terms)
        networks = additive.Networks(rest, trend) if any(terms.carried) else None
        known = raw["covariates"][np.ix_(rows, np.logical_not(terms.carried))]
        found = additive.WithTrend(kriging, trend, networks).added(
            kriging.leave_out(rows), field.places[rows], known
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.abs(found.mean - field.values[rows]) / np.sqrt(found.variance)
    return {
        "rows": rows,
        "transform": transform,
        "ratios": ratios[np.isfinite(ratios)],
    } | found._asdict()


def calibrate(level: float, *groups: Plain) -> Plain:
    """The `factor` on the variances at which intervals cover their level; and for each group, that
    from the `others`, so that its own coverage is a fair test."""
    normal, ratios = normal_reach(level), [own["ratios"] for own in groups]

    def factor(parts: list[Floats]) -> float:
        joined = np.concatenate([[], *parts])
        if len(joined) < _FEWEST_TO_CALIBRATE:
            return 1.0
        return float(np.quantile(joined, level, method="weibull") / normal) ** 2

    others = [factor(ratios[:n] + ratios[n + 1 :]) for n in range(len(ratios))]
    return {"factor": factor(ratios), "others": others}


def validation_tile(
    start: int,
    stop: int,
    raw: Plain,
    how: Reporting,
    calibration: Plain | None,
    periods: Integers | None,
    *groups: Plain,
) -> Tile:
    observed, sums = raw["values"][start:stop], Counter[str]()
    columns: dict[str, np.ndarray] = {}
    for number, group in enumerate(groups):
        inside = (start <= group["rows"]) & (group["rows"] < stop)
        rows = group["rows"][inside] - start
        found = Prediction(group["estimates"][:, inside], group["flags"][inside])
        found.estimates[1] *= calibration["others"][number] if calibration else 1
        stated, own_sums = state(found, group["transform"], how, observed[rows])
        sums.update(own_sums)
        for name, column in stated.items():
            columns.setdefault(name, np.empty(stop - start, column.dtype))[rows] = column

    scored = observed[~np.isnan(columns["prediction"])] - raw["values"].mean()
    totals: dict[str, float] = {**sums, "level": scored.sum(), "spread": scored @ scored}
    if periods is not None:
        table = np.array([observed, columns["prediction"], columns["lower"], columns["upper"]])
        for period in np.unique(periods[start:stop]):
            totals |= error_sums(*table[:, periods[start:stop] == period], f"{period} ")  # type: ignore[call-arg]
    return Tile({f"validation/{name}": column for name, column in columns.items()}, totals)


def describe(
    sums: Plain, level: float, periods: Variable | None, calibration: Plain | None
) -> Summary:
    spread = sums["spread"] - sums["level"] ** 2 / (sums["scored"] or 1)
    share = 1 - sums["squared_error"] / spread if spread > 0 else math.nan
    variables, lines = {"loo_r_squared": Variable(share)}, {"R squared": f"{share:.3f}"}
    if periods:
        each = [
            scores_from(sums, f"{n} ") | {"scored": sums[f"{n} scored"]}
            for n in range(len(periods.values))
        ]
        variables |= {
            f"periods/{n}": Variable([own[n] for own in each], ("time",)) for n in each[0]
        }
        variables["periods/time"] = periods
        if errors := [own["rmse"] for own in each if own["scored"]]:
            lines["By period"] = (
                f"RMSE {np.mean(errors):.4g} in the mean of {len(errors):,}, "
                f"from {min(errors):.4g} to {max(errors):.4g}"
            )
    if calibration:
        variables["variance_factor"] = Variable(calibration["factor"])
        lines["Calibration"] = f"variances are multiplied by {calibration['factor']:.3g}"
    warnings = []
    if sums["scored"] >= _FEWEST_TO_CALIBRATE and sums["covered"] < (level - 0.15) * sums["scored"]:
        warnings.append(
            f"In validation, the {100 * level:g}% intervals cover only "
            f"{sums['covered'] / sums['scored']:.0%}. Look at the variogram's fit and its bins."
        )
    return Summary(variables, lines=lines, warnings=tuple(warnings))
