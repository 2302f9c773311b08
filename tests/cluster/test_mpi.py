"""Under a real mpiexec."""

from contextlib import suppress
from dataclasses import replace

import psutil
import pytest

from sthpc._machine import usable_cpus
from sthpc.engine.cluster.ranks import Launch, Member, detect_launch
from sthpc.engine.cluster.shares import shares_of
from sthpc.engine.store.journal import DISCARDED, read_records
from sthpc.engine.store.status import read_status
from tests.support import STHPC, wait_until


@pytest.mark.parametrize(("ranks", "options"), [(1, []), (3, ["--interface", "lo"])])
def test_every_rank_works_and_one_speaks(ranks, options, shop, mpiexec):
    done = shop.finish(shop.start(mpiexec, "-n", ranks, *STHPC, "run", "job.toml", *options))
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.count("Result") == 1
    workers = usable_cpus() if ranks == 1 else ranks
    assert f"on {workers} worker" in done.stdout
    shop.assert_equals_the_local_result()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--set covariance.rnage=1", "Did you mean 'range'"),
        ("--interface none0", "no network interface none0"),
        ("--no-such-flag", "No such option"),
        ("--set variogram.cutoff=1", "too few to fit"),  # only a task can find this out
    ],
)
def test_bad_input_is_said_once_and_ends_every_rank(words, message, shop, mpiexec):
    done = shop.finish(shop.start(mpiexec, "-n", 2, *STHPC, "run", "job.toml", *words.split()))
    assert (done.returncode, done.stdout, done.stderr.count(message)) == (2, "", 1)
    assert "Traceback" not in done.stderr
    assert not shop.workers()


def test_ranks_with_different_jobs_are_refused(shop, mpiexec):
    one = ["-n", 1, *STHPC, "run", "job.toml", "-o"]
    done = shop.finish(shop.start(mpiexec, *one, "a.zarr", ":", *one, "b.zarr"))
    assert done.returncode == 2
    assert "--local" in done.stderr


def test_a_missing_library_says_what_to_install(shop, mpiexec):
    line = mpiexec, "-n", 2, *STHPC, "run", "job.toml"
    done = shop.finish(shop.start(*line, MPI4PY_LIBMPI="/nowhere/libmpi.so"))
    assert (done.returncode, done.stderr.count("pip install mpich")) == (2, 1)


@pytest.mark.parametrize(
    ("rank", "size", "message"),
    [
        ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE", "Open MPI's, but mpi4py finds MPICH"),
        ("PMI_RANK", "PMI_SIZE", "believes that it is alone"),
    ],
)
def test_a_foreign_mpiexec_does_not_run_a_copy_on_each_rank(rank, size, message, shop, mpiexec):
    ranks = [shop.start(*STHPC, "run", "job.toml", **{rank: n, size: "2"}) for n in "01"]
    first, second = map(shop.finish, ranks)
    assert (first.returncode, second.returncode, second.stderr) == (2, 0, "")
    assert message in first.stderr
    assert not shop.store.exists()


def test_a_failed_task_ends_every_rank_with_status_1(shop, mpiexec):
    shop.close_gate()
    process = shop.start(mpiexec, "-n", 2, *STHPC, "run", "job.toml")
    shop.wait_until_held()
    (shop.store / "prediction" / "c" / "3" / "0").mkdir(parents=True)  # in the last shard's way
    shop.open_gate()
    done = shop.finish(process)
    assert (done.returncode, done.stderr.count("failed 3 times")) == (1, 1)
    assert "Traceback" not in done.stderr
    assert not shop.workers()


def test_all_ranks_killed_and_then_resumed_on_fewer(shop, mpiexec):
    shop.close_gate()
    process = shop.start(mpiexec, "-n", 3, *STHPC, "run", "job.toml")
    shop.wait_until_held()
    for rank in shop.processes("run"):
        if rank.pid != process.pid:
            with suppress(psutil.NoSuchProcess):  # mpiexec ends the others after the first
                rank.kill()
    assert shop.finish(process).returncode != 0
    wait_until(lambda: not shop.workers(), 30)
    shop.open_gate()
    done_before = read_status(shop.store).tasks_done
    done = shop.finish(shop.start(mpiexec, "-n", 2, *STHPC, "run", "job.toml"))
    assert done.returncode == 0
    keys = [record.key for record in read_records(shop.store) if record.kept.result != DISCARDED]
    assert done_before > 3
    assert len(keys) == len(set(keys)), "a finished task ran again"
    shop.assert_equals_the_local_result()


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ("SLURM_PROCID=0 SLURM_NTASKS=8", None),  # a batch script
        ("SLURM_PROCID=3 SLURM_STEP_NUM_TASKS=4", Launch(3, 4, has_mpi=False, by_srun=True)),
        (
            "PMIX_RANK=3 SLURM_PROCID=3 SLURM_STEP_NUM_TASKS=4 SLURM_JOB_ID=7 SLURM_STEP_ID=1 "
            "PMIX_NAMESPACE=slurm.pmix.7.1",
            Launch(3, 4, has_mpi=True, by_srun=True),
        ),
        (
            "PMI_RANK=5 PMI_SIZE=6 MPI_LOCALNRANKS=6 SLURM_STEP_NUM_TASKS=1",
            Launch(5, 6, has_mpi=True, by_srun=False),
        ),
    ],
)
def test_what_the_environment_says(variables, expected, monkeypatch):
    for assignment in variables.split():
        monkeypatch.setenv(*assignment.split("="))
    assert detect_launch() == expected


@pytest.mark.parametrize(
    ("bound_to", "per_task", "expected"),
    [
        ([[]], None, [16]),
        ([[4, 5, 6, 7]], None, [4]),
        ([[], []], None, [1, 1]),
        ([[0, 1, 2], [3]], None, [3, 1]),
        ([[0, 1]] * 2, None, [1, 1]),
        ([[], []], 4, [4, 4]),
        ([[0], [1]], 4, [1, 1]),
    ],
)
def test_a_rank_takes_only_its_own_cpus_and_memory(bound_to, per_task, expected):
    memory = 8.3e9 + 50e6 * len(bound_to)
    member = replace(Member.here("", None), cpus_per_task=per_task, node_memory=memory)
    members = [replace(member, bound_to=cpus, cpus=len(cpus) or 16) for cpus in bound_to]
    shares = shares_of(members)
    assert [share.cpus for share in shares] == expected
    assert [share.memory for share in shares] == [8e9 * cpus / sum(expected) for cpus in expected]
