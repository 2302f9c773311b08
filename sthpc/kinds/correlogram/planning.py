"""From the settings of a correlogram job to its plan.

blocks -> condensed cube -> fits -> ranking -> summary
"""

import math
from dataclasses import replace

import numpy as np

from sthpc.engine.plan import Chunk, Plan, Task, total
from sthpc.engine.resources import Budget
from sthpc.engine.results import Summary, TiledArray, Variable
from sthpc.kinds.correlogram import (
    blocks,
    records,  # noqa: F401 - it declares them
)
from sthpc.kinds.correlogram.settings import Fit, Settings
from sthpc.kinds.inputs.files import Inputs

_AXES = {"time_lag": "time lag", "y_lag": "lag in y", "x_lag": "lag in x"}
_BLOCK_VALUES = 2**21
_LONGEST_SIDE = 4096  # each lag of a side has a factor for each of a few hundred nodes


def plan(settings: Settings, inputs: Inputs, budget: Budget) -> Plan:
    star, longest = settings.model.as_star(), (settings.lags.time, settings.lags.space)
    cube = _layout(settings, budget)
    budget.check_arrays({"correlation": cube}, 'Lower the lags, or set output.dtype = "float32".')
    memory = 32 * math.prod(cube.chunks) + 20_000 * sum(cube.chunks) + 100e6
    budget.check_memory(memory, f"{inputs.source}: A block", "Lower output.tile or --workers.")

    tasks = []
    for index in np.ndindex(cube.chunk_counts):
        sides = zip(index, cube.chunks, cube.shape, strict=True)
        spans = tuple((i * chunk, min((i + 1) * chunk, size)) for i, chunk, size in sides)
        arguments = star, spans, cube.dtype, longest if settings.fit else None
        owns, seconds = Chunk(("correlation",), index, cube.chunks), 3e-8 * cube.size_of(index)
        tasks.append(Task("block", blocks.compute_block, arguments, owns, seconds=0.01 + seconds))
    sums = total(tasks)
    ranking = _fits(settings.fit, longest, sums) if settings.fit else None
    described = Task("error", blocks.describe_cube, (star, longest), seconds=0.05)

    variables = {
        name: Variable(np.arange(size), (name,), {"long_name": text})
        for (name, text), size in zip(_AXES.items(), cube.shape, strict=True)
    }
    lines = {
        "Process": f"{star.form}, order {star.order}, rho_space {star.rho_space:.15g}, "
        f"rho_time {star.rho_time:.15g}",
        "Lags": f"0 to {longest[0]:,} in time and 0 to {longest[1]:,} in space: "
        f"{math.prod(cube.shape):,} correlations",
    }
    return Plan(
        Task("summary", blocks.conclude, (described, ranking, sums)),
        {"correlation": cube},
        Summary(variables, lines=lines),
        memory,
        ("ress", "quadrature_error") if settings.fit else (),
        subject=repr((star, longest)),
    )


def _layout(settings: Settings, budget: Budget) -> TiledArray:
    """Blocks are cubes, unless one axis is so short that the others can be longer."""
    times, side = settings.lags.time + 1, settings.lags.space + 1
    across = min(side, math.isqrt(_BLOCK_VALUES // min(times, 128)))
    along = min(_BLOCK_VALUES // across**2, _LONGEST_SIDE)
    shape, tile = (times, side, side), settings.output.tile
    # Equal parts, so that no block is nearly all padding.
    even = tuple(
        math.ceil(size / math.ceil(size / most))
        for size, most in zip(shape, (along, across, across), strict=True)
    )
    if tile:
        layout = TiledArray(tuple(_AXES), shape, tuple(min(tile, size) for size in shape))
    else:
        layout = budget.tiled(tuple(_AXES), shape, even)
    return replace(layout, dtype=settings.output.dtype, attributes={"long_name": "correlation"})


def _fits(asked: Fit, longest: tuple[int, int], sums: Task) -> Task:
    from sthpc.kinds.correlogram import fits  # it loads the compiler, which a cube does not need

    seconds = 0.02 + 1e-6 * longest[1] ** 2
    cube = Task("condensed cube", fits.condense, (longest, sums), seconds=seconds)
    each = [
        Task("fit", fits.fit, (cube, structure, model, asked.nugget), seconds=0.1)
        for structure in asked.structures
        for model in asked.models
    ]
    return Task(
        "ranking", fits.rank, (asked.structures, asked.models, asked.nugget, longest, *each)
    )
