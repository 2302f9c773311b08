"""What `submit` asks of a real Slurm, amid the variables of a site or of an enclosing job."""

import json
import os
import re
import shlex
from pathlib import Path

import pytest

from sthpc.cli.profile import load_profile
from sthpc.engine.slurm.environment import for_a_new_job
from sthpc.kinds.job import Job
from tests.support import ROOT, STHPC, wait_until

SMALL = "--set", "grid.step=50000"
HOLD = 'options = ["--hold"]'


@pytest.fixture
def queued(shop, slurm, cli, monkeypatch):
    """Submits a held job, and returns what Slurm made of it."""

    def submit(*flags, profile="", **variables):
        for name, value in variables.items():
            monkeypatch.setenv(name, value)
        Path("site.toml").write_text(profile if "options" in profile else f"{profile}\n{HOLD}")
        result = cli("submit", "job.toml", "--profile", "site.toml", *flags)
        assert result.exit_code == 0, result.stderr
        job = re.search(r"job (\d+)", result.stdout)[1]
        return dict(re.findall(r"(\S+?)=(\S*)", slurm("scontrol", "show", "job", job)))

    return submit


SITE = {
    "SBATCH_PARTITION": "urgent",
    "SBATCH_TIMELIMIT": "7",
    "SBATCH_ACCOUNT": "site",
    "SBATCH_MEM_PER_CPU": "1500",
    "SBATCH_JOB_NAME": "theirs",
    "SBATCH_NETWORK": "theirs",
}


def test_flags_keys_and_options_beat_the_sites_variables(queued):
    profile = """account = "mine"
        options = ["--hold", "--job-name=ours", "--network=ours", "--partition=large"]"""
    flags = "--partition", "debug", "--time", "2h", "--memory", "3G"
    job = queued(*flags, profile=profile, **SITE)
    names = "Partition", "TimeLimit", "Account", "MinMemoryNode", "JobName", "Network"
    assert [job[name] for name in names] == ["debug", "02:00:00", "mine", "3G", "ours", "ours"]


def test_the_sites_variables_fill_in_the_rest(queued):
    job = queued(**SITE)
    names = "Partition", "TimeLimit", "Account", "MinMemoryCPU", "JobName", "Network"
    expected = ["urgent", "00:07:00", "site", "1500M", "theirs", "theirs"]
    assert [job[name] for name in names] == expected
    assert "--signal=B:USR1@105\n" in Path("job.zarr.sbatch").read_text()


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"SBATCH_PARTITION": "urgent", "SBATCH_TIMELIMIT": "45"}, "$SBATCH_TIMELIMIT, 00:45:00"),
        ({"SBATCH_MEM_PER_NODE": "700M"}, "of memory on a worker"),
        ({"SBATCH_MEM_PER_CPU": "350"}, "of memory on a worker"),
        ({"SBATCH_PARTITION": "none"}, "Set partition to one of: large, debug, urgent."),
        ({"SBATCH_CONSTRAINT": "none"}, "environment has SBATCH_CONSTRAINT=none"),
    ],
)
def test_the_sites_variables_are_checked(variables, message, shop, slurm, cli, monkeypatch):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    result = cli("submit", "job.toml")
    assert result.exit_code == 2
    assert message in result.stderr


@pytest.mark.parametrize(
    ("flags", "variables", "tasks", "cpus"),
    [
        ([], {}, 1, 124),  # two of its 64 cores are the system's
        ([], {"SLURM_HINT": "nomultithread"}, 1, 62),
        ([], {"SINFO_PARTITION": "debug", "SINFO_FORMAT": "%a"}, 1, 124),
        ([], {"SBATCH_MEM_PER_CPU": "8G"}, 1, 32),
        (["--tasks-per-node", 5], {}, 5, 1),
        (["--tasks", 5], {}, 5, 1),
        (["--cpus-per-task", 2], {}, 4, 2),
        (["--cpus-per-task", 32], {}, 1, 32),
        (["--tasks-per-node", 2, "--cpus-per-task", 16], {}, 2, 16),
    ],
)
def test_tasks_and_cpus_on_a_large_node(flags, variables, tasks, cpus, queued, monkeypatch):
    planned_for = []
    plan = Job.plan
    monkeypatch.setattr(Job, "plan", lambda *given: planned_for.append(given[3]) or plan(*given))
    job = queued("--partition", "large", *flags, **variables)
    assert (int(job["NumTasks"]), int(job["CPUs/Task"])) == (tasks, cpus)
    assert planned_for == [tasks * cpus]


def test_workers_are_as_many_as_memory_allows(slurm):
    request = load_profile(None, {"partition": "large", "nodes": 3, "memory": "100G"}).request()
    assert request.workers() == 3 * 124
    # Each needs 10 GB and a quarter to spare, of 107 GB.
    assert request.sbatch_options(Path("out.zarr"), 9.7e9)["cpus-per-task"] == 8
    assert load_profile(None, {"partition": "large"}).request(is_array=True).workers() == 1


def test_a_job_runs_and_is_found_whatever_the_site_has_set(shop, slurm):
    launcher = ["srun", "--mpi=none", "sh", "-c", 'echo "task has $LOADED"; exec "$@"', "sh"]
    setup = ["export LOADED=modules", f"export PYTHONPATH={shlex.quote(str(ROOT))}"]
    profile = f"launcher = {json.dumps(launcher)}\nsetup = {json.dumps(setup)}"
    (shop.folder / "site.toml").write_text(profile)
    site = {
        "SBATCH_EXPORT": "NONE",
        "SBATCH_ARRAY_INX": "0-3",
        "SBATCH_NO_REQUEUE": "1",
        "SBATCH_OUTPUT": "elsewhere",
        "SBATCH_ERROR": "elsewhere",
        "SBATCH_WAIT": "1",
        "SLURM_STDOUTMODE": "elsewhere",
        "SLURM_LABELIO": "1",
        "SLURM_NTASKS": "7",
        "SLURM_TIME_FORMAT": "%a",
        "SQUEUE_PARTITION": "urgent",
        "SQUEUE_USERS": "nobody",
        "SQUEUE_NAMES": "other",
        "SQUEUE_FORMAT": "%i",
    }
    line = "submit", "job.toml", "--nodes", 2, "--profile", "site.toml", "--wait"
    done = shop.finish(shop.start(*STHPC, *line, **site))
    assert done.returncode == 0, done.stderr
    log = Path(re.search(r"Log +(.*)", done.stdout)[1]).read_text()
    assert log.splitlines().count("task has modules") == 2
    assert not (shop.folder / "elsewhere").exists()
    shop.assert_equals_the_local_result()

    # The job is on this cluster, whichever one is named now.
    status = shop.start(*STHPC, "status", "job.zarr", "--json", SLURM_CLUSTERS="other", **site)
    found = json.loads(shop.finish(status).stdout)["slurm"]
    assert found["state"] == "COMPLETED"
    assert "Requeue=1" in slurm("scontrol", "show", "job", found["job"])


def test_a_job_submitted_from_within_another_has_none_of_its_settings(shop, slurm):
    submit = [*STHPC, "submit", "job.toml", *SMALL, "--nodes", "2", "--profile", "site.toml"]
    step = shlex.join(["srun", "--mpi=pmi2", "--cpu-bind=mask_cpu:1", "-n", "1", *submit])
    (shop.folder / "site.toml").write_text('setup = ["env > inherited", "ulimit -St > seconds"]')
    outer = "--array=5", "-n", 3, "--mem-per-cpu=900M", "-o", shop.folder / "log"
    slurm("sbatch", *outer, "-D", shop.folder, "--wrap", f"ulimit -St 1000; {step}")

    wait_until(lambda: not slurm("squeue", "-h"), pause=0.3)
    log = Path(re.search(r"Log +(.*)", (shop.folder / "log").read_text())[1]).read_text()
    assert log.count("Result") == 1, log
    inherited = (shop.folder / "inherited").read_text()
    assert not re.findall(r"(?m)^(?:PMI_|SLURM_(?:ARRAY|STEP|CPU_BIND|MEM_PER_CPU)).*", inherited)
    assert (shop.folder / "seconds").read_text() == "unlimited\n"


def test_a_jobs_own_scratch_folder_is_not_passed_on(monkeypatch):
    monkeypatch.setattr(os, "environ", {"SLURM_JOB_ID": "41", "TMPDIR": "/scratch/job.41"})
    assert for_a_new_job() == {}
    os.environ["TMPDIR"] = "/scratch/user410"
    assert for_a_new_job() == {"TMPDIR": "/scratch/user410"}
