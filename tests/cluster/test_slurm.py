"""On a real four-node Slurm."""

import json
import os
import re
import shlex
import sys
from contextlib import suppress
from pathlib import Path
from subprocess import CalledProcessError

import pytest
import xarray as xr

import sthpc
from sthpc.engine.slurm import supervisor
from sthpc.engine.store.status import read_status
from tests.cluster.workshop import JOB
from tests.support import ROOT, STHPC, slow, wait_until

PROFILE = ROOT / "slurm" / "test-cluster.toml"


def submitted(process):
    return re.search(r"job (\d+)", process.stdout.readline())[1]


def field(slurm, job, name):
    return slurm("squeue", "-h", "-t", "all", "-j", job, "-O", f"{name}:")


def ask_until(condition):
    """Seldom, since each question starts a process."""
    wait_until(condition, pause=0.3)


def restart_at_once(slurm, job, restarts):
    """Slurm would hold a requeued job for two minutes; within the same second it cannot launch."""
    ask_until(lambda: field(slurm, job, "State") == "PENDING")
    assert field(slurm, job, "RestartCnt") == str(restarts)
    slurm("scontrol", "update", f"jobid={job}", "starttime=now+2")


def has_wound_up(slurm, node, job):
    """Whether the node is back, with no step of the job left on it."""
    spool = Path(os.environ["SLURM_CONF"]).with_name("spool") / node
    has_steps = any(spool.glob(f"{node}_{job}.*"))
    return not has_steps and slurm("sinfo", "-h", "-p", "debug", "-n", node, "-o", "%T") == "idle"


def test_two_nodes_under_mpi_give_the_local_result(shop, slurm, mpiexec):
    done = shop.sthpc("submit", "job.toml", "--profile", PROFILE, "--wait")
    assert done.returncode == 0
    assert "Covariance" in done.stdout
    log = Path(re.search(r"Log +(.*)", done.stdout)[1]).read_text()
    assert "on 2 workers" in log
    assert "rror" not in log.replace("Map error", "")
    assert field(slurm, re.search(r"job (\d+)", done.stdout)[1], "NumNodes") == "2"
    shop.assert_equals_the_local_result()


def test_a_job_outlives_its_time_limit_preemption_and_a_node_failure(shop, slurm):
    shop.close_gate()
    waiting = shop.start(
        *STHPC, "submit", "job.toml", "--nodes", 2, "--tasks", 2, "--overwrite", "--wait"
    )
    job = submitted(waiting)
    shop.wait_until_held()
    status = json.loads(shop.sthpc("status", "job.zarr", "--json").stdout)
    assert (status["state"], status["slurm"]["state"]) == ("running", "RUNNING")
    assert 3000 < status["slurm"]["seconds_to_limit"] <= 3600
    slurm("scancel", "-b", "-s", "USR1", job)
    wait_until(lambda: not list(shop.store.glob("_sthpc/runs/*/go")))
    shop.open_gate()
    ask_until(lambda: field(slurm, job, "State") == "PENDING")
    done_at_first = read_status(shop.store).tasks_done
    assert re.search(
        r"(?s)queued.*PENDING.*requeued 1 time", shop.sthpc("status", "job.zarr").stdout
    )
    shop.close_gate()
    restart_at_once(slurm, job, 1)

    shop.wait_until_held(runs=2)
    slurm("sbatch", "-p", "urgent", "-N", 4, "--exclusive", "-o", os.devnull, "--wrap", "true")
    restart_at_once(slurm, job, 2)

    shop.wait_until_held(runs=3)
    node = slurm("scontrol", "show", "hostnames", field(slurm, job, "NodeList")).split()[-1]
    slurm("scontrol", "update", f"nodename={node}", "state=down", "reason=test")
    with suppress(CalledProcessError):  # it may have come back by itself
        slurm("scontrol", "update", f"nodename={node}", "state=resume")
    # Slurm would count that node's late farewell against the next attempt.
    ask_until(lambda: not (shop.workers() or shop.processes("run")))
    ask_until(lambda: has_wound_up(slurm, node, job))
    shop.open_gate()
    restart_at_once(slurm, job, 3)

    assert shop.finish(waiting).returncode == 0
    log = (shop.folder / f"job.zarr.{job}.log").read_text()
    assert int(re.search(r"(\d+) were already done", log)[1]) > done_at_first > 3
    shop.assert_equals_the_local_result()
    assert not list(shop.folder.glob(".sthpc-meeting*"))


def test_a_launcher_that_lingers_after_the_result_is_ended(shop, monkeypatch):
    monkeypatch.setenv("SLURM_JOB_ID", "1")
    monkeypatch.setattr(supervisor, "_SECONDS_BETWEEN_LOOKS", 0.1)
    monkeypatch.setattr(supervisor, "_SECONDS_TO_END", 0.1)
    monkeypatch.setattr(supervisor.signal, "signal", lambda *_: None)
    run = shlex.join([*STHPC, "run", str(shop.folder / "job.toml"), "-o", str(shop.store)])
    assert supervisor.supervise(shop.store, ["sh", "-c", f"{run}; exec sleep 9999"]) == 0
    assert read_status(shop.store).state == "complete"


@slow
def test_an_attempt_without_progress_is_the_last(shop, slurm):
    shop.close_gate("standstill")
    waiting = shop.start(*STHPC, "submit", "job.toml", "--wait")
    job = submitted(waiting)
    shop.wait_until_held()  # this attempt has saved the samples, which is progress
    slurm("scancel", "-b", "-s", "USR1", job)
    restart_at_once(slurm, job, 1)
    shop.wait_until_held(runs=2)
    slurm("scancel", "-b", "-s", "USR1", job)
    assert shop.finish(waiting).returncode == 75
    assert "is not requeued" in (shop.folder / f"job.zarr.{job}.log").read_text()


@slow
def test_scancel_stops_it_for_good_and_the_store_resumes(shop, slurm, run):
    shop.close_gate()
    waiting = shop.start(*STHPC, "submit", "job.toml", "--wait")
    job = submitted(waiting)
    shop.wait_until_held()
    again = shop.sthpc("submit", "job.toml")
    assert (again.returncode, f"job {job} is already in the queue" in again.stderr) == (2, True)
    slurm("scancel", job)
    assert shop.finish(waiting).returncode == 75
    assert (field(slurm, job, "State"), field(slurm, job, "RestartCnt")) == ("CANCELLED", "0")
    status = read_status(shop.store)
    assert 3 <= status.tasks_done < status.tasks_total / 2
    run(shop.folder / "job.toml", shop.store)
    shop.assert_equals_the_local_result()


def test_a_worker_and_a_rank_killed_under_srun(shop, slurm, mpiexec):
    shop.close_gate()
    waiting = shop.start(*STHPC, "submit", "job.toml", "--profile", PROFILE, "--tasks", 3, "--wait")
    job = submitted(waiting)
    shop.wait_until_held()
    shop.wait_until_joined(workers=3)
    family = shop.workers()
    workers = {p.environ()["SLURM_PROCID"]: p for p in family if p.parent() in family}
    workers["0"].kill()
    workers["2"].parent().parent().kill()  # its rank
    shop.open_gate()
    assert shop.finish(waiting).returncode == 0
    assert field(slurm, job, "RestartCnt") == "0"
    shop.assert_equals_the_local_result()


def test_the_plain_script_forms_one_cluster_with_no_pmi(shop, slurm):
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    script = ROOT / "slurm" / "plain.sbatch"
    line = "sbatch", "-o", "log", script, "job.toml", "job.zarr"
    job = shop.finish(shop.start(*line, PATH=path)).stdout.split()[-1]
    ask_until(lambda: field(slurm, job, "State") not in ("PENDING", "RUNNING", "COMPLETING"))
    log = (shop.folder / "log").read_text()
    assert (field(slurm, job, "State"), log.count("Result"), "on 4 workers" in log) == (
        "COMPLETED",
        1,
        True,
    )
    shop.assert_equals_the_local_result()


def test_odd_names_stay_text(shop, slurm):
    odd = "a b'c\"d$(touch pwned)`e`%j#f;"
    (shop.folder / "job.toml").rename(shop.folder / f"{odd}\n.toml")
    output = shop.folder / odd / f"{odd}.zarr"
    (shop.folder / "site.toml").write_text(f"options = [{json.dumps('--comment=' + odd)}]")
    unit = f"{odd}\n#SBATCH --hold"
    settings = "--set", f"data.unit={unit}", "--set", "grid.step=50000"
    done = shop.sthpc(
        "submit", f"{odd}\n.toml", "-o", output, *settings, "--profile", "site.toml", "--wait"
    )
    assert done.returncode == 0
    job = re.search(r"job (\d+)", done.stdout)[1]
    assert field(slurm, job, "Comment") == odd
    assert "Result" in Path(f"{output}.{job}.log").read_text()
    assert (
        json.loads((output / "prediction" / "zarr.json").read_text())["attributes"]["units"] == unit
    )
    assert not list(shop.folder.rglob("pwned"))


def test_wait_returns_the_status_of_a_job_that_fails(shop, slurm):
    done = shop.sthpc("submit", "job.toml", "--set", "variogram.cutoff=1", "--wait")
    assert done.returncode == 2
    assert "too few to fit" in done.stderr
    assert "too few to fit" in Path(re.search(r"Its log is (.*)\.", done.stderr)[1]).read_text()


def test_defaults_follow_the_partition_and_flags_beat_the_profile(shop, slurm, cli):
    script = cli("submit", "job.toml", "--dry-run", "--partition", "urgent").stdout
    shape = "--ntasks-per-node=1", "--cpus-per-task=2"
    for line in ("--time=00:30:00", *shape, "--signal=B:USR1@300", "--requeue"):
        assert f"#SBATCH {line}\n" in script
    script = cli(
        "submit", "job.toml", "--dry-run", "--profile", PROFILE, "--nodes", 3, "--time", "2h"
    ).stdout
    for line in (
        "#SBATCH --nodes=3",
        "#SBATCH --time=02:00:00",
        "export MPIR_CVAR",
        "srun --mpi=pmi2",
    ):
        assert line in script
    assert not shop.store.exists()


@pytest.mark.parametrize(
    "profile", sorted((ROOT / "slurm").glob("*.toml")), ids=lambda path: path.stem
)
def test_the_shipped_profiles_give_valid_scripts(profile, shop, slurm, cli):
    Path("script").write_text(cli("submit", "job.toml", "--dry-run", "--profile", profile).stdout)
    assert "sthpc run" in Path("script").read_text()
    slurm("bash", "-n", "script")


@pytest.mark.parametrize(
    ("words", "profile", "message"),
    [
        (["--set", "data.value=rain"], "", "rain"),
        (["--array"], "", "has no [sweep]"),
        (["--time", "soon"], "", "time: should be a time such as"),
        (["--partition", "urgent", "--time", "1h"], "", "over the partition's 00:30:00"),
        (["--partition", "none"], "", "Slurm refused"),
        (["--account", "a\nb"], "", "account = 'a\\nb' has a line break"),
        (["-o", "a\\b.zarr"], "", "backslash"),
        (["--memory", "700M"], "", "of memory on a worker"),
        (
            [],
            "partiton = 'debug'",
            "site.toml: partiton is not a setting. Did you mean 'partition'",
        ),
        ([], "options = ['--no-requeue']", "cannot be set here"),
        ([], "options = ['-C ib']", "long option"),
    ],
)
def test_mistakes_are_found_before_anything_is_queued(words, profile, message, shop, slurm, cli):
    Path("site.toml").write_text(profile)
    result = cli("submit", "job.toml", "--profile", "site.toml", *words)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert not shop.store.exists()


def test_without_slurm_it_says_so(shop, cli, monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert "--time=01:00:00" in cli("submit", "job.toml", "--dry-run").stdout
    assert "sbatch was not found" in cli("submit", "job.toml").stderr


def test_a_job_array_fills_one_store(shop, slurm, run):
    sweep = '[sweep]\n"neighbors.count" = [8, 12, 16]\n"variogram.cutoff" = [1e5, 1]\n'
    (shop.folder / "job.toml").write_text(JOB.replace("400", "1000") + sweep)
    flags = "--array", "--array-size", 3, "--max-running", 2, "--wait"
    shop.close_gate()
    waiting = shop.start(*STHPC, "submit", "job.toml", *flags)
    job = submitted(waiting)
    shop.wait_until_held(runs=2)
    assert field(slurm, job, "State").count("RUNNING") == 2
    ask_until(lambda: "JobArrayTaskLimit" in field(slurm, job, "Reason"))
    shop.open_gate()
    done = shop.finish(waiting)
    assert (done.returncode, done.stdout.count("failed\n"), done.stdout.count("<- best")) == (
        1,
        4,
        1,
    )
    assert len(list(shop.folder.glob(f"job.zarr.{job}_*.log"))) == 3

    with pytest.raises(sthpc.SthpcError, match="3 of 6 cases failed"):
        run(shop.folder / "job.toml")
    assert xr.load_dataset(shop.store).equals(xr.load_dataset(run.store))


@slow
def test_a_task_of_an_array_requeues_alone(shop, slurm):
    (shop.folder / "job.toml").write_text(JOB + '[sweep]\n"interval.level" = [0.95, 0.5]\n')
    shop.close_gate()
    waiting = shop.start(*STHPC, "submit", "job.toml", "--array", "--wait")
    job = submitted(waiting)
    shop.wait_until_held(runs=2)
    assert "in use by a live run" in shop.sthpc("run", "job.toml").stderr
    slurm("scancel", "-b", "-s", "USR1", f"{job}_0")
    wait_until(lambda: len(list(shop.store.glob("_sthpc/runs/*/go"))) == 1)
    shop.open_gate()
    restart_at_once(slurm, f"{job}_0", 1)
    assert shop.finish(waiting).returncode == 0
    assert field(slurm, f"{job}_1", "RestartCnt") == "0"
    found = xr.load_dataset(shop.store).sel(interval_level=0.95, drop=True)
    assert found[list(shop.expected)].equals(shop.expected)
