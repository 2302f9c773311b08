"""The lives of a fork server's children: a worker, and the sender of a rank's heartbeat."""

import asyncio
import os
import socket
from collections.abc import Awaitable
from contextlib import suppress
from typing import TypeVar
from urllib.parse import urlsplit

from distributed.comm import connect
from distributed.versions import get_versions

from sthpc.engine.cluster.attendance import BEATS_IN_A_TIMEOUT, HEARTBEAT, RANK
from sthpc.engine.cluster.credentials import security_from
from sthpc.engine.cluster.dask_settings import private_settings
from sthpc.engine.cluster.messages import WorkerOrders
from sthpc.engine.cluster.servers import PrivateWorker

T = TypeVar("T")

_JOINING_SECONDS = 600


def prepare_to_fork() -> None:
    get_versions()  # Dask keeps them; each worker would search the shared file system again


def serve(orders: WorkerOrders) -> None:
    with private_settings():
        asyncio.run(_serve(orders))


def send_heartbeats(orders: WorkerOrders) -> None:
    """Until the scheduler has gone. This process runs no task, so nothing holds it up."""
    with private_settings():
        asyncio.run(_send_heartbeats(orders))


async def _serve(orders: WorkerOrders) -> None:
    allotment = orders.allotment
    reached_from = _reach_or_exit(orders)
    worker = PrivateWorker(
        orders.scheduler,
        host=allotment.address or reached_from,
        protocol="tls",
        security=security_from(orders.credentials),
        nthreads=1,
        memory_limit=int(allotment.memory),
        local_directory=orders.scratch,
        death_timeout=_JOINING_SECONDS,
        startup_information={RANK: lambda _: allotment.rank},
    )
    await _while_reachable(worker.start(), orders)
    await worker.finished()


async def _send_heartbeats(orders: WorkerOrders) -> None:
    tls = security_from(orders.credentials).get_connection_args("worker")
    while True:
        _reach_or_exit(orders)
        with suppress(OSError):  # if the scheduler is still there, this rank joins it again
            comm = await _while_reachable(connect(orders.scheduler, **tls), orders)
            _break_when_cut_off(comm.stream.socket, orders.node_timeout)
            await comm.write({"op": HEARTBEAT, "rank": orders.allotment.rank, "reply": False})
            closing = asyncio.ensure_future(comm.read())  # the scheduler never answers
            pause = orders.node_timeout / BEATS_IN_A_TIMEOUT
            while not (await asyncio.wait([closing], timeout=pause))[0]:
                await comm.write("alive")


def _break_when_cut_off(connection: socket.socket, seconds: float) -> None:
    """The scheduler's kernel acknowledges each beat, however busy the scheduler is."""
    if hasattr(socket, "TCP_USER_TIMEOUT"):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, int(seconds * 1000))


async def _while_reachable(joining: Awaitable[T], orders: WorkerOrders) -> T:
    """A short run can end before this process has joined, and Dask would keep on knocking."""
    future = asyncio.ensure_future(joining)
    pause = 1
    while not (await asyncio.wait([future], timeout=pause))[0]:
        _reach_or_exit(orders)
        pause += 1  # a scheduler that is slow to answer has enough visitors
    return future.result()


def _reach_or_exit(orders: WorkerOrders) -> str:
    """This host's address on the way to the scheduler. If that has gone, the run is over."""
    url = urlsplit(orders.scheduler)
    place = (url.hostname or "", url.port or 0)
    try:
        with socket.create_connection(place, orders.node_timeout) as probe:
            return probe.getsockname()[0]
    except OSError:
        os._exit(0)
