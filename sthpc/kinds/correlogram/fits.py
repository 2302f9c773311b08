"""What a correlogram job says of its fits: the group `fits`, and a table to print."""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from sthpc.engine.results import Summary, Variable, aligned
from sthpc.jobfile.writing import as_toml
from sthpc.methods.correlogram.comparison import best_first, curve_along
from sthpc.methods.correlogram.fit import Fit
from sthpc.methods.covariance.families import FAMILIES
from sthpc.methods.covariance.space_time import PARTS

_SYMBOLS = {"nugget": "C0", "partial_sill": "C1", "range": "r", "exponent": "exponent"}
_NUMBERS = "time_scale", "sill", "interaction"
_DIMENSIONS = "structure", "model"
_LAGS_DRAWN = 100


def describe_fits(
    structures: Sequence[str],
    models: Sequence[str],
    nugget: str,
    longest: tuple[int, int],
    *fits: Fit,
) -> Summary:
    """The fits come structure by structure."""
    order = best_first(fits)
    shape = len(structures), len(models)
    variables = {
        f"fits/{name}": Variable(np.reshape(column, shape), _DIMENSIONS)
        for name, column in _columns(fits, order).items()
    }
    variables["fits/structure"] = Variable(structures, ("structure",))
    variables["fits/model"] = Variable(models, ("model",))
    for axis, last in zip(("time", "space"), longest, strict=True):
        lags = np.arange(min(last, _LAGS_DRAWN) + 1)
        curves = np.reshape([curve_along(axis, fit, lags, nugget) for fit in fits], (*shape, -1))
        variables[f"fits/{axis}_lag"] = Variable(lags, (f"{axis}_lag",))
        variables[f"fits/along_{axis}"] = Variable(curves, (*_DIMENSIONS, f"{axis}_lag"))

    names = list(product(structures, models))
    ranked = [(*names[number], fits[number]) for number in order]
    structure, model, best = ranked[0]
    variables["ress"] = Variable(best.ress, (), {"long_name": "RESS of the best fit"})
    line = f"{structure}, {model} (RESS {best.ress:.4g})"
    return Summary(variables, lines={"Best fit": line}, table=_table(ranked))


def _columns(fits: Sequence[Fit], order: Sequence[int]) -> dict[str, Any]:
    """A value for each fit. A parameter that its structure lacks is NaN."""
    columns: dict[str, Any] = {"ress": [fit.ress for fit in fits], "rank": np.argsort(order) + 1}
    for part, key in product(PARTS, [*_SYMBOLS, "smoothness"]):
        columns[f"{part}_{key}"] = [fit.settings.get(part, {}).get(key, math.nan) for fit in fits]
    for name in _NUMBERS:
        columns[name] = [fit.settings.get(name, math.nan) for fit in fits]
    columns["on_bounds"] = [" ".join(fit.on_bounds) for fit in fits]
    columns["unidentified"] = [" ".join(fit.unidentified) for fit in fits]
    columns["covariance"] = [as_toml("covariance", fit.settings) for fit in fits]
    return columns


def _table(ranked: Sequence[tuple[str, str, Fit]]) -> tuple[str, ...]:
    """A row for each part of each fit."""
    symbols = dict(_SYMBOLS)
    if any(_fits_smoothness(model) for _, model, _ in ranked):
        symbols["smoothness"] = "smoothness"
    rows = [["structure", "model", "RESS", "part", *symbols.values(), ""]]
    for structure, model, fit in ranked:
        settings = fit.settings
        head = [structure, model, f"{fit.ress:.4g}"]
        numbers = [f"{n} {_marked(fit, n, settings[n])}" for n in _NUMBERS if n in settings]
        for part in (part for part in PARTS if part in settings):
            cells = [_marked(fit, f"{part}.{key}", settings[part].get(key)) for key in symbols]
            rows.append([*head, part, *cells, *numbers])
            # What belongs to the whole fit is in its first row only.
            head = ["", "", ""]
            numbers = [""]
    return (*aligned(rows), "* on a bound   ? not identified")


def _fits_smoothness(model: str) -> bool:
    shape = FAMILIES[model].shape if model in FAMILIES else None
    return shape is not None and shape.name == "smoothness"


def _marked(fit: Fit, name: str, value: float | None) -> str:
    if value is None:
        return ""
    if name in fit.unidentified:
        return f"{value:.4g}?"
    return f"{value:.4g}*" if name in fit.on_bounds else f"{value:.4g}"
