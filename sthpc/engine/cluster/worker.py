"""A worker process."""

import asyncio
import os
import socket
import sys
import threading
from urllib.parse import urlsplit

from sthpc.engine.cluster.credentials import security_from
from sthpc.engine.cluster.messages import WorkerOrders
from sthpc.engine.cluster.servers import PrivateWorker, quiet_dask


def serve(orders: WorkerOrders) -> None:
    threading.Thread(target=_end_with_the_launcher, daemon=True).start()
    asyncio.run(_serve(orders))


def _end_with_the_launcher() -> None:
    """The fork server sees to that too, unless it has been killed."""
    sys.stdin.read()
    os._exit(0)


def _reach(scheduler: str) -> str:
    """This host's address on the way to the scheduler. If that has gone, the run is over."""
    place = urlsplit(scheduler)
    try:
        with socket.create_connection((place.hostname or "", place.port or 0), 60) as probe:
            return probe.getsockname()[0]
    except OSError:
        os._exit(0)


async def _serve(orders: WorkerOrders) -> None:
    reached_from = _reach(orders.scheduler)
    with quiet_dask():
        worker = PrivateWorker(
            orders.scheduler,
            host=orders.host or reached_from,
            protocol="tls",
            security=security_from(orders.credentials),
            nthreads=1,
            memory_limit=int(orders.memory),
            local_directory=orders.scratch,
            death_timeout=120,
        )
        # A short run can end before this worker has joined, and Dask would keep on knocking.
        joining = asyncio.ensure_future(worker.start())
        while not (await asyncio.wait([joining], timeout=1))[0]:
            _reach(orders.scheduler)
        joining.result()
        await worker.finished()
