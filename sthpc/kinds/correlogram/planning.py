"""From the settings of a correlogram job to its plan.

blocks -> condensed cube -> fits -> ranking -> summary
"""

import math
from dataclasses import replace

import numpy as np

from sthpc.engine.plan import Chunk, Plan, Task, as_task, total
from sthpc.engine.resources import Budget
from sthpc.engine.results import Summary, TiledArray, Variable
from sthpc.errors import argument
from sthpc.kinds.correlogram.blocks import compute_block, condense
from sthpc.kinds.correlogram.settings import Fit, Settings
from sthpc.kinds.correlogram.summary import describe_cube, summarize
from sthpc.kinds.inputs.files import Inputs
from sthpc.methods.correlogram.model import Star

_AXES = {"time_lag": "time lag", "y_lag": "lag in y", "x_lag": "lag in x"}
_BLOCK_VALUES = 2**21
_LONGEST_SIDE = 4096  # each lag of a side has a factor for each of a few hundred nodes


def plan(settings: Settings, inputs: Inputs, budget: Budget) -> Plan:
    process = settings.model.process()
    longest = settings.lags.time, settings.lags.space
    cube = _layout(settings, budget)
    budget.check_arrays({"correlation": cube}, 'Lower the lags, or set output.dtype = "float32".')
    memory = 32 * math.prod(cube.chunks) + 20_000 * sum(cube.chunks) + 100e6
    advice = f"Lower output.tile or {argument('workers')}."
    budget.check_memory(memory, f"{inputs.source}: A block", advice)

    sums = total(_blocks(process, cube, longest if settings.fit else None))
    ranking = _ranking(settings.fit, longest, sums) if settings.fit else None
    described = Task("error", describe_cube, (process, longest), seconds=0.05)
    return Plan(
        Task("summary", summarize, (described, ranking, sums)),
        {"correlation": cube},
        _known(process, cube),
        memory,
        scores=("ress", "quadrature_error") if settings.fit else (),
        subject=repr((process, longest)),
    )


def _layout(settings: Settings, budget: Budget) -> TiledArray:
    """Blocks are cubes, unless one axis is so short that the others can be longer."""
    times = settings.lags.time + 1
    side = settings.lags.space + 1
    shape = times, side, side
    if tile := settings.output.tile:
        layout = TiledArray(tuple(_AXES), shape, tuple(min(tile, size) for size in shape))
    else:
        across = min(side, math.isqrt(_BLOCK_VALUES // min(times, 128)))
        along = min(_BLOCK_VALUES // across**2, _LONGEST_SIDE)
        chunks = tuple(map(_even_part, shape, (along, across, across)))
        layout = budget.tiled(tuple(_AXES), shape, chunks)
    return replace(layout, dtype=settings.output.dtype, attributes={"long_name": "correlation"})


def _even_part(size: int, longest: int) -> int:
    """Equal parts, so that no block is nearly all padding."""
    return math.ceil(size / math.ceil(size / longest))


def _blocks(process: Star, cube: TiledArray, fitted_lags: tuple[int, int] | None) -> list[Task]:
    tasks = []
    for index in np.ndindex(cube.chunk_counts):
        sides = zip(index, cube.chunks, cube.shape, strict=True)
        spans = tuple((i * chunk, min((i + 1) * chunk, size)) for i, chunk, size in sides)
        arguments = process, spans, cube.dtype, fitted_lags
        chunk = Chunk(("correlation",), index, cube.chunks)
        seconds = 0.005 + 1.5e-8 * cube.size_of(index)
        tasks.append(Task("block", compute_block, arguments, chunk, seconds=seconds))
    return tasks


def _ranking(asked: Fit, longest: tuple[int, int], sums: Task) -> Task:
    # These load the compiler, which a cube alone does not need.
    from sthpc.kinds.correlogram.fits import describe_fits
    from sthpc.methods.correlogram.comparison import fit_each

    cube = Task("condensed cube", condense, (longest, sums), seconds=0.02 + 1e-6 * longest[1] ** 2)
    fits = fit_each(as_task, cube, asked.structures, asked.models, asked.nugget)
    arguments = asked.structures, asked.models, asked.nugget, longest, *fits
    return Task("ranking", describe_fits, arguments)


def _known(process: Star, cube: TiledArray) -> Summary:
    variables = {
        name: Variable(np.arange(size), (name,), {"long_name": text})
        for (name, text), size in zip(_AXES.items(), cube.shape, strict=True)
    }
    times, side, _ = cube.shape
    lines = {
        "Process": f"{process.form}, order {process.order}, rho_space {process.rho_space:.15g}, "
        f"rho_time {process.rho_time:.15g}",
        "Lags": f"0 to {times - 1:,} in time and 0 to {side - 1:,} in space: "
        f"{math.prod(cube.shape):,} correlations",
    }
    return Summary(variables, lines=lines)
