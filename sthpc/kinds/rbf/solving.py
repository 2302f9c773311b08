"""Where the interpolant of an RBF job comes from: a solve, or the store of an earlier job."""

from typing import NamedTuple

import numpy as np

from sthpc._text import rows_text
from sthpc.engine.plan import Task, as_task, given
from sthpc.engine.results import Summary
from sthpc.errors import InputError
from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.rbf import records
from sthpc.kinds.rbf.centers import MOST_SITES, Centers
from sthpc.kinds.rbf.settings import Settings
from sthpc.kinds.rbf.shapes import settle_shape
from sthpc.methods.arrays import Integers
from sthpc.methods.rbf.kernel import order_of, power_for, term_count
from sthpc.methods.rbf.precise import Texts
from sthpc.methods.rbf.problem import MOST_DIGITS, SplineData
from sthpc.methods.rbf.shape import ShapeChoice
from sthpc.methods.rbf.sites import repeated, solving_order
from sthpc.methods.rbf.solution import Solution
from sthpc.methods.rbf.solver import Solver, tile_side_for
from sthpc.methods.rbf.trials import too_few
from sthpc.methods.steps import Deferred

_REPEATS_NAMED = 5


class PlannedSolve(NamedTuple):
    """The task that gives the `solution`, and what is known of it beforehand."""

    solution: Deferred[Solution]
    likely_digits: int
    solving_order: Integers
    choice: Deferred[ShapeChoice] | None = None
    shape_origin: str = ""
    known: Summary = Summary()
    memory: float = 0
    disk: float = 0


def solved_earlier(solution: Solution) -> PlannedSolve:
    task = given("interpolant", solution, records.EARLIER_SOLUTION)
    return PlannedSolve(task, solution.digits, np.arange(len(solution.sites)))


def plan_solve(settings: Settings, centers: Centers, probes: Texts, inputs: Inputs) -> PlannedSolve:
    asked = settings.spline
    try:
        power = power_for(asked.power, len(centers.axes))
    except InputError as error:
        raise inputs.error(f"spline: {error}") from None
    order = _checked_order(centers, power, inputs)
    values = None if centers.values is None else centers.values[order]
    data = SplineData(centers.places[order], values, power, settings.sinc_bandwidth)
    solver = Solver(as_task, data, given("sites", data), asked.tile or tile_side_for(data.size))
    shape = settle_shape(settings, centers.places, probes, power, solver)
    choice = shape.value if isinstance(shape.value, Task) else None

    likely = data.likely_digits(shape.likely, asked.accuracy)
    if likely > MOST_DIGITS:
        raise inputs.error(
            f"the solve would need about {likely:,} digits; the limit is {MOST_DIGITS:,}. Use a "
            "smaller spline.shape, or fewer sites."
        )
    digits = likely if asked.digits == "auto" else asked.digits
    # A small solve finds out exactly; a long one is not worth starting.
    if solver.is_tiled and choice is None and digits < 0.7 * likely - 10:
        raise inputs.error(too_few(digits, likely, asked.accuracy))

    is_fixed = asked.digits != "auto"
    solution = solver.solution(shape.value, asked.accuracy, probes, digits, is_fixed)
    name = "multiquadric" if power % 2 else "shifted surface spline"
    lines = {"Spline": f"{name}, lambda {power}", "Precision": f"about {digits:,} digits"}
    known = Summary(chosen={"spline": {"lambda": power}}, lines=lines) | shape.known
    return PlannedSolve(
        solution, digits, order, choice, shape.origin, known, solver.memory, solver.disk
    )


def _checked_order(centers: Centers, power: int, inputs: Inputs) -> Integers:
    """The sites' solving order, or an error if they do not determine a spline."""
    count, dimensions = centers.places.shape
    if count > MOST_SITES:
        raise inputs.error(f"{count:,} sites are past the limit of {MOST_SITES:,}. Set data.count.")
    if twice := repeated(centers.places):
        named = "; ".join(rows_text(centers.rows[rows].tolist()) for rows in twice[:_REPEATS_NAMED])
        if len(twice) > _REPEATS_NAMED:
            named += "; ..."
        raise InputError(
            f"{centers.source}: sites at one place ({named}). A spline passes through one value at "
            "each place, so keep one of each."
        )
    or_lower = ", or lower spline.lambda" if power > 2 else ""
    if count <= (terms := term_count(power, dimensions)):
        raise inputs.error(
            f"{count:,} sites are too few for a polynomial part of {terms:,} terms. Add "
            f"sites{or_lower}."
        )
    if (order := solving_order(centers.places, power)) is None:
        degree = order_of(power) - 1
        figure = f"curve or surface of degree {degree}"
        if degree == 1:
            figure = {2: "line", 3: "plane"}.get(dimensions, "hyperplane")
        raise InputError(
            f"{centers.source}, {rows_text(centers.rows.tolist())}: the sites all lie on one "
            f"{figure}, so they do not determine the polynomial part. Add a site off it, or use "
            f"fewer data.coordinates{or_lower}."
        )
    return order
