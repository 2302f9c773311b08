"""Writes the fixtures. `make_fixtures` runs this in a copy of the release, whose names it uses."""

import importlib
import json
import multiprocessing
import os
import re
import shutil
import signal
import subprocess
import sys
import tarfile
import warnings
from collections import Counter
from pathlib import Path

from distributed import Client

import sthpc
from sthpc.engine.driver import Driver
from sthpc.kinds.job import KINDS
from tests.release.fixtures import EXAMPLES, FORMAT_1, KILLED, KILLS, defaults_of, digest_of
from tests.support import REFERENCE


def run_job(job, store, kill_before=None):
    """Tasks run one at a time in this process, so that a kill always finds the same ones done."""
    started = Counter()

    def next_bundles(driver, threads):
        if driver._under_way or not driver._agenda.has_ready:
            return []
        bundle = driver._agenda.take(0)
        for task in bundle:
            started[task.name] += 1
            if (task.name, started[task.name]) == kill_before:
                os.kill(os.getpid(), signal.SIGKILL)
        return [bundle]

    Driver._next_bundles = next_bundles
    warnings.simplefilter("ignore", sthpc.SthpcWarning)
    loopback = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, threads_per_worker=1, **loopback) as client:
        sthpc.run(job, store, client)


def make_store(job, store, kill_before=None):
    print(" ", store.name, flush=True)
    fork = multiprocessing.get_context("fork")
    process = fork.Process(target=run_job, args=(job, store, kill_before))
    process.start()
    process.join()
    assert process.exitcode == (-signal.SIGKILL if kill_before else 0), store
    # As if long ago: on another host, a recent heartbeat would pass for a live run.
    heartbeat = store / "_sthpc" / "pulse.json"
    heartbeat.write_text(json.dumps(json.loads(heartbeat.read_text()) | {"time": 0}))
    return store


def pack(stores, path):
    with tarfile.open(path, "x:xz", format=tarfile.GNU_FORMAT, preset=9) as archive:
        for store in stores:
            archive.add(store, store.name)


def finished_stores(path):
    jobs = sorted(FORMAT_1.glob("*.toml"))
    pack([make_store(job, Path("finished", f"{job.stem}.zarr")) for job in jobs], path)


def killed_stores(path):
    stores = []
    for name, kills in KILLS.items():
        job = KILLED / f"{name}.toml"
        stores.append(make_store(job, Path("killed", f"{name}.zarr")))
        for stage, task in kills.items():
            stores.append(make_store(job, Path("killed", f"{name}-{stage}.zarr"), task))
    pack(stores, path)


def write_json(path, tables):
    """A table of tables, with a line for each inner entry."""
    parts = []
    for name, table in tables.items():
        lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in table.items())
        parts.append(f"{json.dumps(name)}: {{\n" + ",\n".join(lines) + "\n}")
    path.write_text("{\n" + ",\n".join(parts) + "\n}\n")


def defaults(path):
    modules = {kind: importlib.import_module(module) for kind, module in KINDS.items()}
    write_json(path, {kind: defaults_of(module.Settings) for kind, module in modules.items()})


def example_jobs(folder):
    shutil.copytree("configs", folder, ignore=shutil.ignore_patterns("data"))


def example_values(path):
    jobs = sorted(Path("configs").glob("*.toml"))
    stores = [make_store(job, Path("examples", f"{job.stem}.zarr")) for job in jobs]
    write_json(path, {store.stem: digest_of(store) for store in stores})


def manual_programs(path):
    """Each program of the manual, followed by what it printed."""
    sections = []
    for page in sorted(Path("docs").glob("*.md")):
        programs = re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)
        for number, program in enumerate(programs, 1):
            printed = subprocess.check_output(
                [sys.executable, "-c", program], cwd="configs", text=True
            )
            sections.append(f"=== {page.stem}-{number}\n{program}--- prints\n{printed}")
    path.write_text("".join(sections))


FIXTURES = {
    FORMAT_1 / "stores.tar.xz": finished_stores,
    KILLED / "stores.tar.xz": killed_stores,
    EXAMPLES / "defaults.json": defaults,
    EXAMPLES / "jobs": example_jobs,
    EXAMPLES / "values.json": example_values,
    EXAMPLES / "programs.txt": manual_programs,
}

if __name__ == "__main__":
    assert Path(sthpc.__file__).is_relative_to(Path.cwd()), "this is not the release's sthpc"
    for fixture, make in FIXTURES.items():
        path = Path(sys.argv[1], fixture.relative_to(REFERENCE))
        if path.exists():
            print(f"Keeping {path}")
        else:
            print(f"Making {path}", flush=True)
            path.parent.mkdir(parents=True, exist_ok=True)
            make(path)
