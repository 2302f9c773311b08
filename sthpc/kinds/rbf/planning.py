"""From the settings of an RBF job to its plan.

sites -> shape -> solve -> interpolant -> tiles -> summary
"""

import math
from dataclasses import replace

import numpy as np

from sthpc._machine import size_text
from sthpc.engine.plan import Plan, Task, total
from sthpc.engine.resources import Budget
from sthpc.engine.results import TiledArray
from sthpc.errors import argument
from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.mapping.tiling import tile_tasks, whole_parts
from sthpc.kinds.rbf.centers import Centers, read_centers
from sthpc.kinds.rbf.context import Context
from sthpc.kinds.rbf.earlier import read_earlier
from sthpc.kinds.rbf.evaluation import evaluate_tile
from sthpc.kinds.rbf.settings import Settings
from sthpc.kinds.rbf.solving import PlannedSolve, plan_solve, solved_earlier
from sthpc.kinds.rbf.summary import summarize
from sthpc.kinds.rbf.targets import Targets, read_targets
from sthpc.methods.rbf.cost import Work
from sthpc.methods.rbf.interpolant import Interpolant
from sthpc.methods.rbf.sites import rounding_of

_TILE_SECONDS = 0.3
_MOST_TILES = 2000  # beyond that they grow


def plan(settings: Settings, inputs: Inputs, budget: Budget) -> Plan:
    if settings.interpolant:
        centers, solution = read_earlier(settings.interpolant.path, inputs)
        targets = read_targets(settings, centers, inputs)
        solve = solved_earlier(solution)
    else:
        centers = read_centers(settings, inputs)
        targets = read_targets(settings, centers, inputs)
        solve = plan_solve(settings, centers, targets.probes(), inputs)

    seconds_each = Work(len(centers.rows) + 30).seconds(solve.likely_digits)
    layout = _layout(settings, targets, seconds_each, budget)
    arrays = _arrays(settings, centers, targets, layout)
    memory, disk = _checked_needs(solve, arrays, inputs, budget)

    interpolant = Task("spline", Interpolant, (solve.solution,), saved=False, seconds=0.009)
    tiles = tile_tasks(
        evaluate_tile,
        (interpolant, settings.sinc_bandwidth, settings.output.dtype),
        arrays,
        whole_parts(targets.whole.cut, layout.shape, layout.chunks),
        seconds_of=lambda count: 0.005 + seconds_each * count,
    )
    values = centers.float_values(settings.sinc_bandwidth)
    rounding: float = 0
    if centers.values is not None and not settings.interpolant:
        rounding = rounding_of(centers.values)
    context = Context(
        labels=centers.labels,
        solving_order=solve.solving_order,
        shape_origin=solve.shape_origin,
        accuracy=settings.spline.accuracy,
        rounding=rounding,
        span=float(np.ptp(values)),
    )
    results = solve.solution, solve.choice, total(tiles)
    identity = context, *results
    if centers.values is not None:
        context = replace(context, lowest=float(values.min()))
    return Plan(
        Task("summary", summarize, (context, *results), identity=identity),
        arrays,
        centers.known(values) | targets.known | solve.known,
        memory,
        scores=("rmse", "log10_condition") if "log10_error" in arrays else (),
        subject=centers.name,
        temporary_disk=disk,
    )


def _checked_needs(
    solve: PlannedSolve, arrays: dict[str, TiledArray], inputs: Inputs, budget: Budget
) -> tuple[float, float]:
    """A worker's memory and the temporary disk, in bytes; or an error if the budget lacks them."""
    budget.check_arrays(arrays, "Raise the grid's step.")
    layout = arrays["prediction"]
    digits = solve.likely_digits
    numbers_in_a_tile = 20 * len(solve.solving_order) + 5 * math.prod(layout.chunks) + 4e4
    memory = max(solve.memory, (digits + 300) * numbers_in_a_tile)
    advice = f"Lower spline.tile, spline.shape or {argument('workers')}."
    budget.check_memory(memory, f"{inputs.source}: A solve at {digits:,} digits", advice)
    disk = solve.disk
    if "prediction_text" in arrays:
        disk += digits * math.prod(layout.shape)
    if disk > budget.disk:
        raise inputs.error(
            f"the solve needs about {size_text(disk)} of disk while it runs, and there is room for "
            f"{size_text(budget.disk)} at {budget.output}. Use fewer sites or a smaller shape."
        )
    return memory, disk


def _layout(
    settings: Settings, targets: Targets, seconds_each: float, budget: Budget
) -> TiledArray:
    shape = targets.whole.shape
    if tile := settings.output.tile:
        return TiledArray(targets.dimensions, shape, tuple(min(tile, size) for size in shape))
    most_tiles = max(_MOST_TILES, 8 * budget.workers)
    wanted = min(max(_TILE_SECONDS / seconds_each, math.prod(shape) / most_tiles, 1), 2**16)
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

    located = replace(layout, attributes=targets.attributes)
    name = centers.name
    arrays = {
        "prediction": array(f"predicted {name}", settings.output.dtype, **centers.value_attributes),
        "log10_rounding": array("log10 of the most that rounding has changed the prediction"),
    }
    if settings.sinc or targets.whole.observed is not None:
        arrays["log10_error"] = array(f"log10 of the prediction's distance from {name}")
    has_text = settings.output.text
    if has_text is None:
        has_text = bool(settings.points)
    if has_text:
        arrays["prediction_text"] = array(f"predicted {name}, with every trusted digit", "string")
    return arrays
