"""The tiny job: a kriged map, on the cluster that `sthpc run` would form."""

import io
import math
import os
import socket
import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, redirect_stderr
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import numpy as np
import pandas as pd

import sthpc
from sthpc._text import counted
from sthpc.doctor.deadline import Terminated
from sthpc.doctor.findings import Level, Report, Topic
from sthpc.engine.cluster.base import Backend, Cluster
from sthpc.engine.cluster.local import local_backend
from sthpc.engine.cluster.network import LOOPBACK
from sthpc.engine.cluster.ranks import Launch, RankOptions
from sthpc.engine.cluster.spread import SpreadBackend, lead
from sthpc.engine.plan import Task
from sthpc.engine.progress import duration_text
from sthpc.engine.run import run_plan
from sthpc.errors import SthpcError
from sthpc.kinds.job import load_job

_TILE = 8
_TILES_FOR_EACH_WORKER = 4
_SAMPLES_ON_A_SIDE = 8
_CONNECTION_SECONDS = 10


def try_cluster(
    report: Report, launch: Launch | None, options: RankOptions, store: Path | None
) -> None:
    """Without a `store`, it goes only as far as the network."""
    report.stage = "the ranks were probing the network"
    opened: AbstractContextManager[Backend]
    opened = lead(launch, options) if launch else local_backend(options.workers)
    topic = Topic.NETWORK
    try:
        with _warnings_as_problems(report) as warnings, opened as backend:
            warnings.report_under(Topic.NETWORK)
            _describe_network(report, backend)
            topic = Topic.JOB
            if store:
                _run_job(report, backend, store)
            else:
                report.add(Topic.JOB, "not run, for lack of a folder that all can write to")
    except (SthpcError, OSError) as error:
        if str(error).startswith("Stopped by"):  # the run has handlers of its own
            raise Terminated from None
        # The store is about to be removed, so there is nothing to resume.
        report.problem(topic, str(error).partition(" Finished work is saved")[0])


class _Warnings(io.StringIO):
    """What a run prints as it carries on without a node, or without its kernel cache."""

    def __init__(self, report: Report) -> None:
        super().__init__()
        self._report = report

    def report_under(self, topic: Topic) -> None:
        for line in self.getvalue().splitlines():
            if line.startswith("Warning: "):
                self._report.problem(topic, line.removeprefix("Warning: "))


@contextmanager
def _warnings_as_problems(report: Report) -> Iterator[_Warnings]:
    with redirect_stderr(_Warnings(report)) as warnings:
        try:
            yield warnings
        finally:
            warnings.report_under(Topic.JOB)


def _describe_network(report: Report, backend: Backend) -> None:
    if not isinstance(backend, SpreadBackend) or backend.address == LOOPBACK:
        report.add(Topic.NETWORK, "the scheduler listens on loopback")
        return
    first = backend.members[0]
    names = {address: name for name, address in first.interfaces.items()}
    others = [name for address, name in names.items() if address not in (LOOPBACK, backend.address)]
    text = f"the scheduler listens on {backend.address} ({names[backend.address]}) of {first.host}"
    if others:
        text += f"; --interface could name {', '.join(others)} instead"
    report.add(Topic.NETWORK, text)


def _run_job(report: Report, backend: Backend, store: Path) -> None:
    """Kriging without a nugget passes through its samples, so the right values are known."""
    report.stage = "the job was being planned"
    started = time.monotonic()
    tiles_on_a_side = math.ceil(math.sqrt(_TILES_FOR_EACH_WORKER * backend.most_workers()))
    side = tiles_on_a_side * _TILE
    spacing = side // _SAMPLES_ON_A_SIDE
    x, y = np.mgrid[0:side:spacing, 0:side:spacing].reshape(2, -1)
    values = np.sin(3 * x / side) + np.cos(2 * y / side)
    axis = {"start": 0, "stop": side - 1, "step": 1}
    job = {
        "kind": "krige",
        "data": {"table": pd.DataFrame({"x": x, "y": y, "z": values}), "value": "z"},
        "covariance": {"model": "exponential", "partial_sill": 1, "range": side, "nugget": 0},
        "grid": {"x": axis, "y": axis},
        "output": {"tile": _TILE},
    }
    planned = load_job(job).plan(store, backend.worker_memory(), backend.most_workers())
    outcome = run_plan(planned.plan, planned.manifest, store, _ProbedBackend(backend, report))
    mapped = sthpc.open(store).prediction.sortby(["x", "y"]).transpose("x", "y").to_numpy()
    work = f"{counted(outcome.tasks_run, 'task')} on {counted(outcome.workers, 'worker')}"
    work += f" in {duration_text(time.monotonic() - started)}"
    if np.allclose(mapped[x, y], values, rtol=0, atol=1e-5):
        report.add(Topic.JOB, f"{work}, with the right values")
    else:
        report.problem(Topic.JOB, f"{work}, with wrong values. Install sthpc anew, and try again.")


@dataclass(frozen=True)
class _ProbedBackend:
    """Before the job begins, it tries the connections that a larger job would need."""

    backend: Backend
    report: Report

    def worker_memory(self) -> float:
        return self.backend.worker_memory()

    def most_workers(self) -> int:
        return self.backend.most_workers()

    @contextmanager
    def start(self, memory: float, tasks: Sequence[Task]) -> Iterator[Cluster]:
        self.report.stage = "the workers were starting"
        with self.backend.start(memory, tasks) as cluster:
            _probe_workers(self.report, cluster)
            self.report.stage = "the job was running"
            yield cluster


def _probe_workers(report: Report, cluster: Cluster) -> None:
    """Workers fetch results from each other. Each tries one on the next host."""
    addresses = sorted(cluster.client.nthreads())
    hosts = {urlsplit(address).hostname or "": address for address in addresses}
    ring = list(hosts)
    if len(ring) < 2:
        return
    peers = {host: hosts[ring[index - 1]] for index, host in enumerate(ring)}

    def reach_peer(dask_worker: Any) -> tuple[str, float | None]:
        # Nested, so that it travels whole and no worker imports this module.
        peer = urlsplit(peers[dask_worker.ip])
        started = time.perf_counter()
        try:
            socket.create_connection((peer.hostname, peer.port), _CONNECTION_SECONDS).close()
        except OSError:
            return os.uname().nodename, None
        return os.uname().nodename, time.perf_counter() - started

    answers = cluster.client.run(reach_peer, workers=list(hosts.values()), on_error="return")
    advice = "Have the firewall allow all TCP ports between the nodes, or try another --interface."
    faults, seconds = [], []
    for host, address in hosts.items():
        if isinstance(answers[address], BaseException):
            faults.append((host, f"its workers take no connections. {advice}"))
            continue
        name, taken = answers[address]
        if taken is None:
            faults.append((name, f"cannot reach the worker at {peers[host]}. {advice}"))
        else:
            seconds.append(taken)
    report.add_by_node(Topic.NETWORK, faults, Level.PROBLEM)
    if not faults:
        slowest = f"{1000 * max(seconds):.1f} ms"
        report.add(Topic.NETWORK, f"workers on {len(ring)} hosts connect within {slowest}")
