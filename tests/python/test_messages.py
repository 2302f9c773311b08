"""Errors name flags at the prompt, and arguments in Python."""

import re
import tomllib
from pathlib import Path

import pytest

import sthpc
from sthpc import InputError
from sthpc.engine.in_process import MemoryBudget
from sthpc.errors import naming_flags
from sthpc.kinds.job import load_job
from tests.support import ROOT

FLAG = re.compile(r"(?<![\w-])(--[a-z]|-o\b)")
JOB = 'kind = "correlogram"\n[model]\nform = "additive"\nrho_space = 0.3\nrho_time = 0.39\n'


@pytest.mark.parametrize("output", ["s3://bucket/out.zarr", "taken", "taken/notes.txt/out.zarr"])
def test_a_bad_output(output, cli, run):
    Path("job.toml").write_text(JOB)
    Path("taken").mkdir()
    Path("taken/notes.txt").touch()
    assert re.search(r" -o\b", cli("run", "job.toml", "-o", output).stderr)
    with pytest.raises(InputError, match="`output`") as refusal:
        run(tomllib.loads(JOB), output)
    assert not FLAG.search(str(refusal.value))


@pytest.mark.parametrize("example", ["sic97", "pm10", "sic97-btg", "star", "sinc", "wind"])
def test_too_little_memory(example, tmp_path):
    job = load_job(ROOT / "configs" / f"{example}.toml")
    with naming_flags(), pytest.raises(InputError, match="of memory") as at_the_prompt:
        job.plan(tmp_path / "out.zarr", worker_memory=1)
    with pytest.raises(InputError, match="of memory") as in_run:
        job.plan(tmp_path / "out.zarr", worker_memory=1)
    with pytest.raises(InputError, match="of memory") as in_compute:
        job.plan_within(MemoryBudget.of(1))
    assert str(in_run.value) == str(at_the_prompt.value).replace("--workers", "`workers`")
    assert "worker" not in str(in_compute.value)


def test_too_many_workers_for_the_memory(cli):
    Path("job.toml").write_text(JOB)
    assert "--workers" in cli("run", "job.toml", "--workers", 100_000).stderr
    with pytest.raises(InputError, match="`workers`"):
        sthpc.run("job.toml", workers=100_000)


def test_set_is_advised_only_to_who_used_it(cli):
    Path("job.toml").write_text(JOB + '[lags]\ntime = 2\n[sweep]\n"lags.time" = [3, 4]\n')
    assert "use --set 'sweep.lags.time" in cli("run", "job.toml", "--set", "lags.time=5").stderr
    assert sthpc.compute("job.toml").dataset.lags_time.values.tolist() == [3, 4]


def test_a_dict_is_not_taken_for_a_job_file():
    with pytest.raises(InputError, match='such as "kind": "krige"'):
        sthpc.compute({})
    with pytest.raises(InputError, match="relative to the working directory"):
        sthpc.compute({"kind": "krige", "data": {"path": "nowhere.csv"}})
