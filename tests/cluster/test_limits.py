"""Open files, threads and CPUs, as a site limits them."""

import os
import sys

import pytest

from sthpc import InputError, _machine
from sthpc.engine.cluster.limits import files_needed, node_timeout, threads_needed
from sthpc.engine.cluster.local import LocalBackend, local_backend
from tests.support import STHPC, require, slow

RUN = [*STHPC, "run", "job.toml"]
ON_EVERY_WORKER = """
import os
from sthpc.engine.cluster.local import LocalBackend

with LocalBackend(120).start(0, []) as cluster:
    client = cluster.client
    client.wait_for_workers(120, timeout=150)
    shared = client.submit(bytes, 1000)
    tasks = [
        client.submit(lambda _: os.getpid(), shared, workers=worker, pure=False)
        for worker in client.nthreads()
    ]
    print(cluster.workers, cluster.poll(), len(set(client.gather(tasks))))
"""


def under(limit):
    return ["bash", "-c", f'ulimit {limit} && exec "$@"', "bash"]


def test_a_low_soft_limit_is_raised_and_the_stated_need_is_enough(shop):
    workers = 8
    limits = f"-Sn 32 && ulimit -Hn {files_needed(workers)}"
    shop.close_gate()
    process = shop.start(*under(limits), *RUN, "--workers", workers)
    shop.wait_until_joined(workers)
    shop.wait_until_held()
    threads = sum(p.num_threads() for p in [*shop.processes("run"), *shop.workers()])
    assert threads <= threads_needed(workers)
    shop.open_gate()
    done = shop.finish(process)
    assert (done.returncode, done.stderr) == (0, "")
    assert f"on {workers} workers" in done.stdout
    shop.assert_equals_the_local_result()


@slow
def test_120_workers_join_and_fetch_from_one_within_the_stated_need(shop):
    limits = f"-Sn 32 && ulimit -Hn {files_needed(120)}"
    done = shop.finish(shop.start(*under(limits), sys.executable, "-c", ON_EVERY_WORKER))
    assert (done.stdout, done.stderr) == ("120 120 120\n", "")


@pytest.mark.parametrize(
    ("limit", "message"), [("-n 90", "allows 90 (ulimit -Hn)"), ("-u 40", "(ulimit -Hu")]
)
def test_a_low_hard_limit_is_refused_before_the_job_is_read(limit, message, shop):
    done = shop.finish(shop.start(*under(limit), *STHPC, "run", "none.toml", "--workers", 8))
    assert done.returncode == 2
    assert message in done.stderr
    assert "fewer --workers" in done.stderr


def test_the_limit_of_any_rank_counts_the_workers_of_all(shop, mpiexec):
    rank = [*RUN, "--workers", 4]
    done = shop.finish(shop.start(mpiexec, "-n", 1, *rank, ":", "-n", 1, *under("-n 90"), *rank))
    assert (done.returncode, done.stderr.count("With 8 workers")) == (2, 1)


def test_a_control_groups_limit_on_threads_counts_those_in_use(tmp_path, monkeypatch):
    (tmp_path / "pids.max").write_text("512")
    (tmp_path / "pids.current").write_text(str(512 - threads_needed(1)))
    monkeypatch.setattr(_machine, "_control_groups", lambda _: [tmp_path])
    assert LocalBackend().most_workers() == 1
    with pytest.raises(InputError, match=r"pids\.max"), local_backend(2):
        pass


@pytest.mark.parametrize("text", ["soon", "0", "nan"])
def test_a_bad_node_timeout_is_named(text, monkeypatch):
    monkeypatch.setenv("STHPC_NODE_TIMEOUT", text)
    with pytest.raises(InputError, match=f"STHPC_NODE_TIMEOUT is '{text}'"):
        node_timeout()


def test_workers_keep_a_binding_that_comes_after_their_fork_server():
    """As from an MPI library that binds in MPI_Init."""
    cpus = os.sched_getaffinity(0)
    require(len(cpus) > 1, "two CPUs")
    with local_backend(1) as backend:
        os.sched_setaffinity(0, {max(cpus)})
        try:
            with backend.start(0, []) as cluster:
                os.sched_setaffinity(0, cpus)
                assert cluster.client.submit(os.sched_getaffinity, 0).result(90) == {max(cpus)}
        finally:
            os.sched_setaffinity(0, cpus)


def test_bound_ranks_start_a_worker_for_each_of_their_cpus_and_import_little(shop, open_mpi):
    require(len(os.sched_getaffinity(0)) > 1, "two CPUs")
    shop.close_gate()
    line = *open_mpi, "-n", 2, "--bind-to", "hwthread", "--map-by", "hwthread", *RUN
    process = shop.start(*line, SLURM_CPUS_PER_TASK="2")
    shop.wait_until_all_are_held(workers=2)
    family = shop.workers()
    ranks = [server.parent() for server in family if server.parent() not in family]
    assert sorted(len(rank.cpu_affinity()) for rank in ranks) == [1, 1]
    for rank in ranks:
        assert {tuple(p.cpu_affinity()) for p in rank.children(True)} == {(*rank.cpu_affinity(),)}
        has_numpy = any("numpy" in mapped.path for mapped in rank.memory_maps())
        assert has_numpy == (rank.environ()["OMPI_COMM_WORLD_RANK"] == "0")
    shop.open_gate()
    assert "on 2 workers" in shop.finish(process).stdout
