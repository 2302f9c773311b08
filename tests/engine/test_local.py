"""The local cluster, and the user's own."""

import os
import subprocess
import sys

import pytest
import xarray as xr

from sthpc import _machine
from sthpc.engine.cluster.local import LocalBackend
from sthpc.engine.plan import Task

OWN_CLIENT = """
import sthpc
from distributed import Client

print("once")
one = sthpc.run({job!r}, "one.zarr", workers=1)
loopback = dict(protocol="tcp", host="127.0.0.1", dashboard_address="127.0.0.1:0")
with Client(processes=False, threads_per_worker=3, **loopback) as client:
    sthpc.run({job!r}, "own.zarr", client)
    print(client.submit(abs, -7).result())
"""


def test_values_do_not_depend_on_the_cluster(job, run, tmp_path):
    """The script has no main guard, and its own client has threaded BLAS."""
    job |= {"covariance": {"model": "matern"}, "output": {"tile": 16}}
    (tmp_path / "script.py").write_text(OWN_CLIENT.format(job=job))
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    printed = subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, env=environment)
    assert printed.split() == [b"once", b"7"]
    expected = run(job)
    for name in ("one.zarr", "own.zarr"):
        assert xr.load_dataset(tmp_path / name).equals(expected)


@pytest.mark.parametrize(("megabytes", "expected"), [(64_000, 8), (3_500, 2), (1_700, 1)])
def test_the_cluster_fits_the_cpus_and_memory_that_slurm_gave(megabytes, expected, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(_machine, "_control_groups", lambda _: [])
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "8")
    monkeypatch.setenv("SLURM_MEM_PER_NODE", str(megabytes))
    tasks = [Task("work", abs, (i,), seconds=5) for i in range(100)]
    memory = 1e9 if expected < 8 else 0
    assert LocalBackend().workers_for(memory, tasks) == expected


def test_the_tightest_control_group_sets_the_limits(tmp_path, monkeypatch):
    for name, cpu, memory in [("job", "100000 100000", "900000000"), ("step", "max 100000", "max")]:
        (tmp_path / name).mkdir()
        (tmp_path / name / "cpu.max").write_text(cpu)
        (tmp_path / name / "memory.max").write_text(memory)
    monkeypatch.setattr(_machine, "_control_groups", lambda _: tmp_path.iterdir())
    assert (_machine.usable_cpus(), _machine.usable_memory()) == (1, 9e8)


def test_memory_for_each_cpu_counts_the_jobs_cpus_not_the_steps(monkeypatch):
    monkeypatch.setattr(_machine, "_control_groups", lambda _: [])
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "100")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "1")
    monkeypatch.setenv("SLURM_JOB_CPUS_PER_NODE", "8(x2),4")
    assert _machine.usable_memory() == 400 * 2**20
