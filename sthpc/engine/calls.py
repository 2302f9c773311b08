"""Tasks as they are sent to a worker: without the plan that hangs on them."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

from sthpc.engine.plan import Destination, ShardTask, Task
from sthpc.engine.records import Record
from sthpc.engine.store.journal import Kept
from sthpc.engine.store.packs import Extent

Destinations = Callable[[Task], dict[str, Destination]]


class Call(NamedTuple):
    """A task, or as an argument an inline one."""

    key: str
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    saved: bool
    temporary: bool
    destinations: Mapping[str, Destination]
    record: Record
    resident: bool = False


class ShardCall(NamedTuple):
    """`tiles` has each tile's blocks, one for each of the destinations, by the tile's index."""

    key: str
    destinations: Mapping[str, Destination]
    tiles: Mapping[tuple[int, ...], Sequence[Extent]]


class Saved(NamedTuple):
    """An argument that is a saved result. With no `place`, it comes from the same bundle."""

    key: str
    place: bytes | Extent | None
    record: Record


class Held(NamedTuple):
    """An argument that Dask brings from a worker's memory."""

    key: str


def calls_of(
    bundle: Sequence[Task], destinations: Destinations, finished: Mapping[str, Kept]
) -> list[Call | ShardCall]:
    """An inline task becomes one call, however many of the bundle's tasks need it."""

    @cache
    def call(task: Task) -> Call:
        assert task.function is not None
        arguments = tuple(map(placeholder, task.arguments))
        places = destinations(task)
        return Call(
            task.key,
            task.function,
            arguments,
            task.saved,
            task.temporary,
            places,
            task.record,
            task.resident,
        )

    def placeholder(argument: Any) -> Any:
        if not isinstance(argument, Task):
            return argument
        if argument.saved:
            kept = finished.get(argument.key)
            return Saved(argument.key, kept.result if kept else None, argument.record)
        return call(argument) if argument.is_inline else Held(argument.key)

    def shard_call(shard: ShardTask) -> ShardCall:
        tiles = {tile.owns.index: finished[tile.key].blocks for tile in shard.after if tile.owns}
        return ShardCall(shard.key, destinations(shard), tiles)

    return [shard_call(task) if isinstance(task, ShardTask) else call(task) for task in bundle]
