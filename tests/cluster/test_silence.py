"""A busy worker is not a dead one. Here two ranks share this host, and the test is the driver."""

import ctypes
import os
import signal
from contextlib import ExitStack, contextmanager

import dask
import psutil
import pytest

from sthpc.engine.cluster.messages import Allotment
from sthpc.engine.cluster.network import LOOPBACK
from sthpc.engine.cluster.private import private_cluster
from sthpc.engine.cluster.processes import WorkerProcesses
from tests.support import slow, wait_until

IMPATIENT_DASK = {
    "distributed.scheduler.worker-ttl": "1s",
    "distributed.scheduler.idle-timeout": "1s",
    "distributed.worker.lifetime.duration": "2s",
    "distributed.comm.timeouts.tcp": "11s",
    "distributed.comm.timeouts.connect": "1ms",
}


@pytest.fixture(autouse=True)
def short_timeout(monkeypatch):
    monkeypatch.setenv("STHPC_NODE_TIMEOUT", "3")


@contextmanager
def two_ranks(absent=()):
    """The cluster, and the addresses of the workers on "near" and "far". `absent` never come."""
    hosts = ["near", "far", *absent]
    allotments = [Allotment(rank, host, 1, 1e9, LOOPBACK) for rank, host in enumerate(hosts)]
    with ExitStack() as stack:
        near, far = (stack.enter_context(WorkerProcesses()) for _ in range(2))
        near.load([])
        far.load([])
        cluster = stack.enter_context(
            private_cluster(near, allotments, [], LOOPBACK, None, "", lambda o: far.connect(o, 1))
        )
        wait_until(lambda: cluster.workers == 2)
        ranks = cluster.client.run(lambda dask_worker: dask_worker.startup_information)
        yield cluster, *sorted(ranks, key=lambda address: ranks[address]["sthpc-rank"](None))


def process_of(cluster, worker):
    return psutil.Process(cluster.client.cluster.scheduler.workers[worker].pid)


@contextmanager
def frozen(*processes):
    for process in processes:
        process.suspend()
    try:
        yield
    finally:
        for process in filter(psutil.Process.is_running, processes):
            process.resume()


@pytest.mark.parametrize("seconds", [7, pytest.param(45, marks=slow)])
def test_a_worker_that_holds_the_gil_is_not_taken_for_dead(seconds, monkeypatch, capsys):
    """Dask's own limits would end it after 5 s; and after 30 s, for data that it does not read."""
    for key, value in IMPATIENT_DASK.items():
        monkeypatch.setenv(f"DASK_{key.replace('.', '__').replace('-', '_').upper()}", value)

    def hold_the_gil():
        ctypes.PyDLL(None).sleep(seconds)
        return os.getpid()

    with dask.config.set(IMPATIENT_DASK), two_ranks() as (cluster, _, far):
        pid = process_of(cluster, far).pid
        submit = cluster.client.submit
        busy = submit(hold_the_gil, workers=far)
        wait_until(lambda: cluster.client.processing()[far])
        unread = submit(len, os.urandom(30_000_000), workers=far)
        assert busy.result(seconds + 60) == pid
        assert unread.result(60) == 30_000_000
    assert "Lost" not in capsys.readouterr().err


def test_a_result_held_on_a_frozen_node_is_rebuilt_and_the_node_may_return(capsys):
    with two_ranks() as (cluster, near, far):
        submit = cluster.client.submit
        held = submit(os.getpid, workers=far, allow_other_workers=True)
        worker = process_of(cluster, far)
        assert held.result(60) == worker.pid
        with frozen(worker.parent(), *worker.parent().children()):
            fetching = submit(abs, held, workers=near)
            assert fetching.result(60) == process_of(cluster, near).pid
            assert cluster.poll() == 1
        wait_until(lambda: cluster.poll() == 2)
        assert not worker.is_running()
        assert cluster.workers == 2
    said = capsys.readouterr().err
    assert "Lost 1 worker on far (no heartbeat for 3 s)" in said
    assert "far is back" in said


def test_a_frozen_worker_is_replaced_and_a_host_that_never_joins_is_named(capsys):
    with two_ranks(absent=["asleep"]) as (cluster, near, _):
        worker = process_of(cluster, near)
        with frozen(worker):
            wait_until(lambda: not worker.is_running())
        wait_until(lambda: near not in cluster.client.nthreads() and cluster.poll() == 2)
        assert cluster.workers == 2
    said = capsys.readouterr().err
    assert said.count("workers have joined") == 1
    assert "asleep" in said
    assert "Lost" not in said


@slow
def test_a_frozen_receiver_does_not_keep_a_senders_slot():
    with two_ranks() as (cluster, near, far):
        client = cluster.client
        far_group = os.getpgid(process_of(cluster, far).pid)

        class FreezesOnArrival:
            def __reduce__(self):
                return os.killpg, (far_group, signal.SIGSTOP)

        def transfers(dask_worker):
            return dask_worker.transfer_outgoing_count_total, dask_worker.transfer_outgoing_count

        fetching = client.submit(id, client.submit(FreezesOnArrival, workers=near), workers=far)
        wait_until(lambda: cluster.poll() == 1)
        begun, under_way = 1, 0
        wait_until(lambda: client.run(transfers, workers=[near])[near] == (begun, under_way), 30)
        assert not fetching.done()
