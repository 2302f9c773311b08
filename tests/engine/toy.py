"""A plan with no statistics, whose tasks log their calls and fail on cue.

Run as `python -m tests.engine.toy FOLDER [shards]`, it behaves as the launcher does.
"""

import os
import signal
import sys
import time
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
from distributed import get_worker

from sthpc.engine.cluster.local import LocalBackend
from sthpc.engine.plan import Chunk, Plan, Task, Tile, given, total
from sthpc.engine.results import Summary, TiledArray, Variable
from sthpc.engine.run import run_plan
from sthpc.engine.sharding import sharded
from sthpc.engine.store.manifest import Manifest
from sthpc.errors import InputError, SthpcError

TILES, SIZE = 12, 5000
EXPECTED = np.concatenate([np.random.default_rng(i).random(SIZE) * 6 for i in range(TILES)])


def called(folder, name):
    """Log the call, then obey the first cue in the file of that name, if there is one."""
    with Path(folder, "calls").open("a") as log:
        log.write(f"{name}\n")
    Path(folder, f"{name}.bundle").write_text(str(get_worker().get_current_task()))
    script = Path(folder, name)
    cue, *rest = script.read_text().split() or [""] if script.exists() else [""]
    if cue == "wait":
        while script.exists():
            time.sleep(0.02)
    elif cue:
        script.write_text(" ".join(rest))
        if cue == "die":
            os.kill(os.getpid(), signal.SIGKILL)
        raise (InputError if cue == "refuse" else RuntimeError)("scripted failure")


def calls(folder):
    path = folder / "calls"
    return Counter(path.read_text().split() if path.exists() else [])


def fit(folder, numbers):
    called(folder, "fit")
    return numbers.sum()


def prepare(folder, factor):
    called(folder, "prepare")
    return lambda values: values * factor


def tile(folder, scale, index, *earlier_tiles):
    called(folder, f"tile{index}")
    return Tile({"values": scale(np.random.default_rng(index).random(SIZE))}, {"tiles": 1})


def summarize(sums):
    return Summary({"tiles": Variable(sums["tiles"])})


def make_plan(folder, changes=None, alone=None):
    """`changes` gives further options to some tasks, by their names in the log of calls.

    The tile numbered `alone` runs after those before it have finished, and before the rest begin.
    """
    folder = str(folder)
    options = defaultdict(dict, changes or {})
    fitted = Task("fit", fit, (folder, given("numbers", np.arange(4))), **options["fit"])
    scale = Task("prepare", prepare, (folder, fitted), saved=False, **options["prepare"])
    tiles = []  # too slow to share a bundle
    for i in range(TILES):
        chunk = Chunk(("values",), (i,), (SIZE,))
        waits = alone is not None and i >= alone
        arguments = folder, scale, i, *(tiles[: alone + 1] if waits else ())
        tiles.append(Task("tile", tile, arguments, chunk, seconds=3, **options[f"tile{i}"]))
    arrays = {"values": TiledArray(("i",), (TILES * SIZE,), (SIZE,))}
    return Plan(Task("summary", summarize, (total(tiles),)), arrays)


def run_toy(folder, backend, store=None, overwrite=False, changes=None, shards=False):
    plan = make_plan(folder, changes)
    plan = sharded(plan) if shards else plan  # three, of four tiles each
    store = store or folder / "out.zarr"
    return run_plan(plan, Manifest({"kind": "toy"}), store, backend, overwrite)


if __name__ == "__main__":
    from tests.engine import toy  # workers find the tasks under this name

    try:
        toy.run_toy(Path(sys.argv[1]), LocalBackend(1), shards="shards" in sys.argv)
    except SthpcError as error:
        print(error, file=sys.stderr)
        sys.exit(error.exit_status)
