"""The tasks that fit covariance models to the cube, and rank them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sthpc.engine.results import Summary, Variable, aligned
from sthpc.jobfile.writing import as_toml
from sthpc.methods.arrays import Plain
from sthpc.methods.correlogram.condensed import Condensed, Condenser
from sthpc.methods.correlogram.fit import Fit, fit_cube, fitted_values
from sthpc.methods.covariance.space_time import PARTS, SpaceTimeCovariance

_SYMBOLS = {"nugget": "C0", "partial_sill": "C1", "range": "r", "exponent": "exponent"}
_NUMBERS = "time_scale", "sill", "interaction"
_LAGS_DRAWN = 100


def condense(longest: tuple[int, int], sums: Plain) -> Sequence[Any]:
    return Condenser(*longest).condense(sums)


def fit(cube: Sequence[Any], structure: str, model: str, nugget: str) -> Sequence[Any]:
    return fit_cube(Condensed(*cube), structure, model, nugget)


def rank(
    structures: Sequence[str],
    models: Sequence[str],
    nugget: str,
    longest: tuple[int, int],
    *saved: Any,
) -> Summary:
    """The fits come structure by structure."""
    fits, names = [Fit(*own) for own in saved], [(s, m) for s in structures for m in models]
    # Of fits that are as good as each other, the one listed first is the simpler.
    order = sorted(range(len(fits)), key=lambda n: float(f"{fits[n].ress + 1e-12:.5g}"))
    columns: dict[str, Any] = {"ress": [own.ress for own in fits], "rank": np.argsort(order) + 1}
    for part in PARTS:
        for key in _SYMBOLS:
            columns[f"{part}_{key}"] = [f.settings.get(part, {}).get(key, math.nan) for f in fits]
    columns |= {name: [own.settings.get(name, math.nan) for own in fits] for name in _NUMBERS}
    columns["on_bounds"] = [" ".join(own.on_bounds) for own in fits]
    columns["unidentified"] = [" ".join(own.unidentified) for own in fits]
    columns["covariance"] = [as_toml("covariance", own.settings) for own in fits]

    along, shape = ("structure", "model"), (len(structures), len(models))
    variables = {f"fits/{k}": Variable(np.reshape(v, shape), along) for k, v in columns.items()}
    variables |= {"fits/structure": Variable(structures, along[:1])}
    variables |= {"fits/model": Variable(models, along[1:])}
    models_fitted = [SpaceTimeCovariance.unchecked(own.settings) for own in fits]
    for axis, last in zip(("time", "space"), longest, strict=True):
        lags = np.arange(min(last, _LAGS_DRAWN) + 1)
        at = np.outer([axis == "space", axis == "time"], lags).astype(np.float64)
        curves = np.reshape(
            [fitted_values(model, at[0], at[1], nugget) for model in models_fitted], (*shape, -1)
        )
        variables[f"fits/{axis}_lag"] = Variable(lags, (f"{axis}_lag",))
        variables[f"fits/along_{axis}"] = Variable(curves, (*along, f"{axis}_lag"))

    best = fits[order[0]]
    variables["ress"] = Variable(best.ress, (), {"long_name": "RESS of the best fit"})
    line = f"{', '.join(names[order[0]])} (RESS {best.ress:.4g})"
    table = _table([(*names[n], fits[n]) for n in order])
    return Summary(variables, lines={"Best fit": line}, table=table)


def _table(ranked: Sequence[tuple[str, str, Fit]]) -> tuple[str, ...]:
    rows = [["structure", "model", "RESS", "part", *_SYMBOLS.values(), ""]]
    for structure, model, own in ranked:
        head, settings = [structure, model, f"{own.ress:.4g}"], own.settings
        others = [f"{n} {_marked(own, n, settings[n])}" for n in _NUMBERS if n in settings]
        for part in (part for part in PARTS if part in settings):
            cells = [_marked(own, f"{part}.{key}", settings[part].get(key)) for key in _SYMBOLS]
            rows.append([*head, part, *cells, *others])
            head, others = [""] * 3, [""]
    return (*aligned(rows), "* on a bound   ? not identified")


def _marked(own: Fit, name: str, value: float | None) -> str:
    mark = "*" * (name in own.on_bounds) + "?" * (name in own.unidentified)
    return "" if value is None else f"{value:.4g}{mark}"
