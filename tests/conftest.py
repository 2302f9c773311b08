import itertools
import os
import warnings
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from click.testing import CliRunner

import sthpc
from sthpc.cli import main
from sthpc.engine.cluster.local import LocalBackend
from tests.support import DATA, MODEL, grid, wavy_samples, write_table


@pytest.fixture(scope="session")
def client():
    """A real cluster of two worker processes, shared because starting one takes seconds."""
    with LocalBackend(2).start(0, []) as cluster:
        cluster.client.wait_for_workers(2, timeout=120)
        yield cluster.client


@pytest.fixture
def run(client, tmp_path):
    """Runs a job into a new store, unless given one. Its warnings are left in `.warnings`."""
    names = (tmp_path / f"out{number}.zarr" for number in itertools.count())

    def run_job(job, output=None, **options):
        run_job.store = output or next(names)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sthpc.SthpcWarning)
            return sthpc.run(job, run_job.store, client, **options)

    return run_job


@pytest.fixture
def compute():
    """Returns the main results. The job's warnings are left in `.warnings`, as one text."""

    def compute_job(job):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sthpc.SthpcWarning)
            compute_job.result = sthpc.compute(job)
        compute_job.warnings = "\n".join(compute_job.result.attrs["warnings"])
        return compute_job.result.dataset

    return compute_job


@pytest.fixture
def job(tmp_path):
    """A small kriging job with nothing to fit."""
    return {
        "kind": "krige",
        "data": {"path": write_table(tmp_path / "samples.csv", **wavy_samples(80))},
        "covariance": dict(MODEL),
        "grid": grid((0, 100, 2.5), (0, 60, 2)),
    }


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Calls the command line in this process, from an empty folder."""
    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)


@pytest.fixture
def with_example_data(cli):
    Path("data").symlink_to(DATA)


@pytest.fixture
def run_program(with_example_data, client, monkeypatch, capsys):
    """Runs a program of the manual, with its jobs on the shared cluster. Returns what it prints."""
    monkeypatch.setattr(sthpc, "run", partial(sthpc.run, client=client))

    def run_text(program):
        exec(program, {})
        return capsys.readouterr().out

    return run_text
