"""What the tasks of a STARIMA job add up to."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from sthpc.engine.plan import Chunk, Task
from sthpc.engine.resources import Budget
from sthpc.engine.results import Summary, TiledArray, Variable
from sthpc.errors import argument
from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.starima import series_arrays
from sthpc.methods.arrays import Floats

_VALUES_IN_A_TILE = 2**22


class Results:
    """Gathers the `parts` of the summary, the `arrays` that tiles write, and what is `known`."""

    def __init__(self, sites: Sequence[str], inputs: Inputs, budget: Budget) -> None:
        self._sites = Variable(list(sites), ("site",))
        self._source = inputs.source
        self._budget = budget
        self.parts: list[Task] = []
        self.arrays: dict[str, TiledArray] = {}
        self.known = Summary({"site": self._sites})
        self.memory = 0.0

    def need_memory(self, memory: float, what: str) -> None:
        self.memory = memory
        advice = f"Lower {argument('workers')}, or use fewer sites, times or steps."
        self._budget.check_memory(memory, f"{self._source}: {what}", advice)

    def add_group(self, group: str, **coordinates: Variable) -> None:
        """Every group has the sites among its coordinates."""
        coordinates["site"] = self._sites
        self.known |= Summary({f"{group}/{name}": axis for name, axis in coordinates.items()})

    def add_series(
        self,
        group: str,
        names: Sequence[str],
        times: Variable,
        function: Callable[..., dict[str, Floats]],
        *arguments: Any,
        identity: tuple[Any, ...] | None = None,
        seconds: float = 0.0,
    ) -> None:
        """Arrays of times by sites, which one task makes and others write."""
        count = len(times.values)
        sites = len(self._sites.values)
        most_rows = min(max(_VALUES_IN_A_TILE // sites, 1), count)
        layout = self._budget.tiled(("time", "site"), (count, sites), (most_rows, sites))
        arrays = {
            f"{group}/{name}": replace(layout, attributes={"long_name": name}) for name in names
        }
        seconds += 0.01 + 3e-8 * count * sites
        whole = Task(group, function, arguments, saved=False, seconds=seconds, identity=identity)
        rows = layout.chunks[0]
        for number in range(layout.chunk_counts[0]):
            chunk = Chunk(tuple(arrays), (number, 0), layout.chunks)
            part = whole, number * rows, (number + 1) * rows
            self.parts.append(Task("tile", series_arrays.slice_tile, part, chunk))
        self.arrays |= arrays
        self.add_group(group, time=times)
