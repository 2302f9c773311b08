"""The real driver, scheduler, TLS and store under many workers, whose tiles sleep."""

import math
import os
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from benchmarks.harness import Verdicts, in_scratch_folder
from sthpc.engine.cluster.local import LocalBackend
from sthpc.engine.driver import SECONDS_FOR_EACH_WORKER
from sthpc.engine.plan import Chunk, Plan, Task, Tile, total
from sthpc.engine.results import Summary, TiledArray
from sthpc.engine.run import run_plan
from sthpc.engine.sharding import sharded
from sthpc.engine.store.manifest import Manifest

WORKERS = int(os.environ.get("BENCH_WORKERS", 128))
TILE_SECONDS = 0.7  # what a map's tiles are sized for
ARRAYS = ("prediction", "variance", "lower", "upper", "flag")
SIDE = 64  # the blocks are small, since all workers encode and write them on this machine's cores


def factor() -> np.ndarray:
    return np.random.default_rng(0).random((500, 500))


def tile(held: np.ndarray, seconds: float) -> Tile:
    time.sleep(seconds)
    return Tile(dict.fromkeys(ARRAYS, held[:SIDE, :SIDE]), {"tiles": 1})


def summarize(_sums: dict[str, float]) -> Summary:
    return Summary()


def sleepy_map(rows: int, columns: int, seconds: float) -> Plan:
    layout = TiledArray(("y", "x"), (rows * SIDE, columns * SIDE), (SIDE, SIDE))
    held = Task("factor", factor, saved=False, seconds=0.02)
    tiles = [
        Task("tile", tile, (held, seconds), Chunk(ARRAYS, index, layout.chunks), seconds=seconds)
        for index in np.ndindex(rows, columns)
    ]
    summary = Task("summary", summarize, (total(tiles),))
    return sharded(Plan(summary, dict.fromkeys(ARRAYS, layout)))


@dataclass(frozen=True)
class Reading:
    """Of this process, which holds the driver and the scheduler."""

    time: float
    cpu: float
    memory: int

    @classmethod
    def now(cls) -> "Reading":
        return cls(time.time(), time.process_time(), psutil.Process().memory_info().rss)


class WatchedBackend(LocalBackend):
    """It takes a reading when all workers have joined, after they have idled, and at the end."""

    IDLE_SECONDS = 10

    @contextmanager
    def start(self, memory: float, tasks: Sequence[Task]) -> Iterator[Any]:
        self.readings = {"start": Reading.now()}
        with super().start(memory, tasks) as cluster:
            while cluster.workers < WORKERS:
                cluster.poll()
                time.sleep(0.05)
            self.readings["joined"] = Reading.now()
            time.sleep(self.IDLE_SECONDS)
            self.readings["idled"] = Reading.now()
            yield cluster
            self.readings["end"] = Reading.now()
            scheduler = cluster.client.cluster.scheduler
            self.bundles = sum(p.state_counts["memory"] for p in scheduler.task_prefixes.values())


def busy_workers(folder: Path, verdicts: Verdicts) -> None:
    with LocalBackend(1).start(0, []):  # so that imports do not count as memory for workers
        pass
    rows = math.ceil(90 / TILE_SECONDS)
    print(f"{WORKERS} workers, {rows * WORKERS:,} tiles of {TILE_SECONDS} s, five arrays")
    before_planning = Reading.now()
    plan = sleepy_map(rows, WORKERS, TILE_SECONDS)
    backend = WatchedBackend(WORKERS)
    store = folder / "map.zarr"
    tasks = run_plan(plan, Manifest({}), store, backend).tasks_run
    start, joined, idled, end = backend.readings.values()

    seconds = end.time - idled.time
    print(f"  all joined in {joined.time - start.time:.0f} s; then {seconds:.0f} s to the summary")
    busy = rows * TILE_SECONDS / seconds
    verdicts.at_least("share of the workers' time in tasks", busy, 0.9)

    idle_load = (idled.cpu - joined.cpu) / (idled.time - joined.time) / WORKERS
    working_cpu = end.cpu - idled.cpu - idle_load * WORKERS * seconds
    worker_bytes = (joined.memory - start.memory) / WORKERS
    task_bytes = (start.memory - before_planning.memory + end.memory - idled.memory) / tasks
    print(
        f"  launcher, for each worker: {1000 * (joined.cpu - start.cpu) / WORKERS:.0f} ms of CPU "
        f"to join, then {idle_load:.3%} of a core; {worker_bytes / 1e6:.2f} MB\n"
        f"  launcher, for each task: {1000 * working_cpu / tasks:.2f} ms of CPU, with "
        f"{tasks / backend.bundles:.1f} in a bundle; {task_bytes / 1e3:.1f} kB"
    )
    predict(idle_load, working_cpu / backend.bundles, start.memory, worker_bytes, task_bytes)


def predict(
    idle_load: float, bundle_cpu: float, base_bytes: float, worker_bytes: float, task_bytes: float
) -> None:
    """Bundles lengthen with the cluster, so they come at a steady rate. Tiles lengthen too."""
    load = bundle_cpu / SECONDS_FOR_EACH_WORKER + 1000 * idle_load
    memory = base_bytes + 1000 * worker_bytes + 50_000 * task_bytes
    print(
        f"  predicted for 1,000 workers and 50,000 tiles: the launcher needs {load:.0%} of a core "
        f"and {memory / 1e9:.1f} GB"
    )


if __name__ == "__main__":
    sys.exit(in_scratch_folder(busy_workers))
