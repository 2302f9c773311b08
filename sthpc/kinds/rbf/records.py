"""How the types of an RBF job are spelled in a store. See `sthpc.engine.records`."""

import json
from typing import Any

import numpy as np

from sthpc.engine.records import Custom, declare, declare_fields
from sthpc.kinds.rbf.context import Context, Labels
from sthpc.kinds.rbf.pieces import GridPiece, PointsPiece
from sthpc.methods.arrays import Plain
from sthpc.methods.rbf.precise import Texts
from sthpc.methods.rbf.predictions import Tally
from sthpc.methods.rbf.problem import AccuracyGoal, LeaveOutGoal, SplineData, Trial
from sthpc.methods.rbf.shape import ShapeChoice, ShapeScore
from sthpc.methods.rbf.solution import Solution
from sthpc.methods.rbf.tiled_solve import BackwardTile, FactorTile, ForwardTile
from sthpc.methods.rbf.trials import Attempts
from sthpc.methods.rbf.verdict import Verdict

# Values that are only ever arguments, so that their spelling is for keys alone.
declare_fields(AccuracyGoal, "accuracy", "probes")
declare_fields(LeaveOutGoal, "left_out")
declare(FactorTile, Custom(lambda tile: ("factor", tile.rows, tile.columns)))
declare(ForwardTile, Custom(lambda tile: ("forward", tile.left_out, tile.columns)))
declare(BackwardTile, Custom(lambda tile: ("backward",)))
declare(GridPiece, Custom(lambda grid: {"axes": grid.axes, "points": None, "observed": None}))
declare(
    PointsPiece,
    Custom(lambda points: {"axes": None, "points": points.places, "observed": points.observed}),
)
_LABELS = declare_fields(Labels, "columns", "name", "unit", "crs")
declare_fields(
    Context,
    *("about", "order", "origin", "accuracy", "rounding", "span"),
    about="labels",
    order="solving_order",
    origin="shape_origin",
)

# Saved results.
declare_fields(SplineData, "sites", "values", "bandwidth", "power")
declare_fields(Trial, "shape", "digits")
declare_fields(ShapeScore, "shape", "log_rms")
declare_fields(ShapeChoice, "shape", "shapes", "log_rms", shape="best")
_SOLUTION = declare_fields(
    Solution,
    *("sites", "power", "shape", "digits", "working_digits", "coefficients"),
    *("log_condition", "log_noise", "log_values"),
)


def _write_verdict(verdict: Verdict) -> Plain:
    fields = {
        "interpolant": _SOLUTION.write(verdict.solution),
        "log_rms": verdict.log_rms,
        "needed": verdict.needed,
    }
    return {name: value for name, value in fields.items() if value is not None}


def _read_verdict(plain: Plain) -> Verdict:
    solution = _SOLUTION.read(plain.get("interpolant"))
    return Verdict(solution, plain.get("log_rms"), plain.get("needed"))


declare(Verdict, Custom(_write_verdict, _read_verdict))
declare_fields(Attempts, "verdicts")


def _numbers_of(solution: Solution) -> dict[str, Any]:
    fields = _SOLUTION.write(solution).items()
    return {k: v for k, v in fields if k not in ("sites", "coefficients", "attempts")}


def _write_earlier(solution: Solution) -> Plain:
    return _numbers_of(solution) | {"sites": solution.sites, "coefficients": solution.coefficients}


# A solution that was read from another store has its arrays last, and keys depend on that order.
EARLIER_SOLUTION = Custom(_write_earlier, _SOLUTION.read)


def write_settings(solution: Solution, labels: Labels) -> str:
    """The variable `interpolant/settings`: all that the group's arrays do not hold."""
    return json.dumps(_numbers_of(solution) | {"about": _LABELS.write(labels)})


def read_settings(text: str, sites: Texts, coefficients: np.ndarray) -> tuple[Solution, Labels]:
    numbers = json.loads(text)
    labels = _LABELS.read(numbers.pop("about"))
    return _SOLUTION.read(numbers | {"sites": sites, "coefficients": coefficients}), labels


def _bins_of(tally: Tally) -> dict[str, dict[int, Any]]:
    return {
        "digits": tally.digits,
        "gain": tally.log_gains,
        "error": tally.squared_errors,
        "rounding": tally.squared_roundings,
    }


def write_tally(tally: Tally) -> dict[str, float]:
    """As a flat dict, such as {"digits 16": 441}, which the engine's `total` can add up."""
    sums: dict[str, float] = {}
    for name, bins in _bins_of(tally).items():
        sums |= {f"{name} {number}": amount for number, amount in bins.items()}
    sums |= {f"extreme {value!r}": 1 for value in tally.extremes}
    if tally.scored:
        sums["scored"] = tally.scored
    return sums | {"missing": tally.missing}


def read_tally(sums: Plain) -> Tally:
    tally = Tally(scored=sums.get("scored", 0), missing=sums["missing"])
    bins = _bins_of(tally)
    for key, amount in sums.items():
        name, _, number = key.partition(" ")
        if name == "extreme":
            tally.extremes.append(float(number))
        elif number:
            bins[name][int(number)] = amount
    return tally
