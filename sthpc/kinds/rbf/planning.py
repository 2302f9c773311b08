"""From the settings of an RBF job to its plan.

sites -> shape -> solve -> interpolant -> tiles -> summary
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sthpc._machine import size_text
from sthpc.engine.plan import Chunk, Plan, Task, given, total
from sthpc.engine.resources import Budget
from sthpc.engine.results import Summary, TiledArray, Variable
from sthpc.errors import InputError
from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.rbf import (
    records,  # noqa: F401 - it declares them
    solving,
)
from sthpc.kinds.rbf.centers import Centers, in_solving_order, read_centers, read_earlier
from sthpc.kinds.rbf.evaluation import evaluate_tile
from sthpc.kinds.rbf.graph import Solver, seconds_for
from sthpc.kinds.rbf.settings import Settings
from sthpc.kinds.rbf.shapes import settle_shape
from sthpc.kinds.rbf.summary import summarize
from sthpc.kinds.rbf.targets import Targets, read_targets
from sthpc.methods.arrays import Integers
from sthpc.methods.rbf.interpolant import Interpolant
from sthpc.methods.rbf.kernel import exponents_of, power_for
from sthpc.methods.rbf.sites import rounding_of
from sthpc.methods.rbf.steps import Work
from sthpc.methods.rbf.verdict import MOST_DIGITS, first_digits

_TILE_SECONDS = 0.3
_MOST_TILES = 2000  # beyond that they grow


class _Solution(NamedTuple):
    """The task that gives the interpolant, and what is known of it beforehand."""

    task: Task
    digits: int
    order: Integers
    choice: Task | None = None
    origin: str = ""
    known: Summary = Summary()
    memory: float = 0
    disk: float = 0


def plan(settings: Settings, inputs: Inputs, budget: Budget) -> Plan:
    if settings.interpolant:
        centers, solved = read_earlier(settings.interpolant.path, inputs)
        targets, order = read_targets(settings, centers, inputs), np.arange(len(centers.rows))
        solution = _Solution(given("interpolant", solved), solved["digits"], order)
    else:
        centers = read_centers(settings, inputs)
        targets = read_targets(settings, centers, inputs)
        solution = _solution(settings, centers, targets, inputs)

    count, digits = len(centers.rows), solution.digits
    seconds_each = seconds_for(Work(count + 30), digits)
    arrays = _arrays(settings, centers, targets, _layout(settings, targets, seconds_each, budget))
    layout, bandwidth = arrays["prediction"], settings.sinc.bandwidth if settings.sinc else None
    budget.check_arrays(arrays, "Raise the grid's step.")
    memory = max(
        solution.memory, (digits + 300) * (20 * count + 5 * math.prod(layout.chunks) + 4e4)
    )
    what = f"{inputs.source}: A solve at {digits:,} digits"
    budget.check_memory(memory, what, "Lower spline.tile, spline.shape or --workers.")
    disk = solution.disk + digits * math.prod(layout.shape) * ("prediction_text" in arrays)
    if disk > budget.disk:
        raise inputs.error(
            f"the solve needs about {size_text(disk)} of disk while it runs, and there is room for "
            f"{size_text(budget.disk)} at {budget.output}. Use fewer sites or a smaller shape."
        )

    ready = Task("spline", Interpolant, (solution.task,), saved=False, seconds=0.009)
    tiles = [
        Task(
            "tile",
            evaluate_tile,
            (ready, bandwidth, layout.dtype, targets.whole.part(index, layout.chunks)),
            Chunk(tuple(arrays), index, layout.chunks),
            seconds=0.005 + seconds_each * layout.size_of(index),
        )
        for index in np.ndindex(layout.chunk_counts)
    ]
    values = _values(centers, bandwidth)
    is_measured = centers.values is not None and not settings.interpolant
    context = {
        "about": centers.about(),
        "order": solution.order,
        "origin": solution.origin,
        "accuracy": settings.spline.accuracy,
        "rounding": rounding_of(centers.values) if is_measured else 0,  # type: ignore[arg-type]
        "span": float(np.ptp(values.values)),
    }
    summary = Task("summary", summarize, (context, solution.task, solution.choice, total(tiles)))
    line = f"{count:,} of {centers.name} from {centers.source}"
    variables = centers.variables() | {"samples/value": values}
    known = Summary(variables, lines={"Sites": line}, warnings=centers.warnings)
    known |= targets.known | solution.known
    scores = ("rmse", "log10_condition") if "log10_error" in arrays else ()
    return Plan(summary, arrays, known, memory, scores, centers.name, disk)


def _solution(settings: Settings, centers: Centers, targets: Targets, inputs: Inputs) -> _Solution:
    asked, dimensions = settings.spline, len(centers.axes)
    try:
        power = power_for(asked.power, dimensions)
    except InputError as error:
        raise inputs.error(f"spline: {error}") from None
    order = in_solving_order(centers, power, inputs)
    data = {
        "sites": centers.places[order],
        "values": None if centers.values is None else centers.values[order],
        "bandwidth": settings.sinc.bandwidth if settings.sinc else None,
        "power": power,
    }
    size = len(order) - len(exponents_of(power, dimensions))
    solver, probes = Solver(given("sites", data), data, size, asked), targets.probes(centers)
    shape = settle_shape(settings, centers.places, probes, power, solver)
    likely = first_digits(data, shape.likely, asked.accuracy)
    if likely > MOST_DIGITS:
        raise inputs.error(
            f"the solve would need about {likely:,} digits; the limit is {MOST_DIGITS:,}. Use a "
            "smaller spline.shape, or fewer sites."
        )
    digits = likely if asked.digits == "auto" else asked.digits
    # A small solve finds out exactly; a long one is not worth starting.
    if solver.is_tiled and isinstance(shape.value, str) and digits < 0.7 * likely - 10:
        raise inputs.error(solving.too_few(digits, likely, asked.accuracy))

    task = solver.interpolant(shape.value, digits, probes)
    name = "multiquadric" if power % 2 else "shifted surface spline"
    lines = {"Spline": f"{name}, lambda {power}", "Precision": f"about {digits:,} digits"}
    known = Summary(chosen={"spline": {"lambda": power}}, lines=lines) | shape.known
    choice = shape.value if isinstance(shape.value, Task) else None
    return _Solution(task, digits, order, choice, shape.origin, known, solver.memory, solver.disk)


def _layout(
    settings: Settings, targets: Targets, seconds_each: float, budget: Budget
) -> TiledArray:
    shape = targets.whole.shape
    if tile := settings.output.tile:
        return TiledArray(targets.dimensions, shape, tuple(min(tile, size) for size in shape))
    wanted = min(max(_TILE_SECONDS / seconds_each, math.prod(shape) / _MOST_TILES, 1), 2**16)
    chunks = list(shape)
    while math.prod(chunks) > wanted:
        longest = int(np.argmax(chunks))
        chunks[longest] = -(-chunks[longest] // 2)
    return budget.tiled(targets.dimensions, shape, tuple(chunks))


def _arrays(
    settings: Settings, centers: Centers, targets: Targets, layout: TiledArray
) -> dict[str, TiledArray]:
    def array(long_name: str, dtype: str = "float64", **attributes: str) -> TiledArray:
        fill = "" if dtype == "string" else math.nan
        return located.like(dtype, fill, {"long_name": long_name} | attributes)

    located, name = replace(layout, attributes=targets.attributes), centers.name
    arrays = {
        "prediction": array(f"predicted {name}", settings.output.dtype, **centers.value_attributes),
        "log10_rounding": array("log10 of the most that rounding has changed the prediction"),
    }
    if settings.sinc or targets.whole.observed is not None:
        arrays["log10_error"] = array(f"log10 of the prediction's distance from {name}")
    if bool(settings.points) if settings.output.text is None else settings.output.text:
        arrays["prediction_text"] = array(f"predicted {name}, with every trusted digit", "string")
    return arrays


def _values(centers: Centers, bandwidth: str | None) -> Variable:
    if centers.values is None:
        z = centers.places.astype(np.float64) * float(bandwidth or 0) / math.sqrt(len(centers.axes))
        values = np.sinc(z / np.pi).prod(axis=1)
    else:
        values = centers.values.astype(np.float64)
    attributes = {"long_name": centers.name, "coordinates": " ".join([*centers.axes, "row"])}
    return Variable(values, ("sample",), attributes | centers.value_attributes)
