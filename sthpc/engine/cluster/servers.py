"""Dask's scheduler and worker, set up for one private run.

Whoever reaches a plain Dask port can run code as the user, so every connection needs the run's own
TLS credentials. Dask's HTTP servers check no credentials at all, so none starts unless the
user asks for the dashboard, and that one listens on loopback.
"""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import dask
from distributed import Client, Scheduler, SpecCluster, Status, Worker

from sthpc.engine.cluster.credentials import security_from
from sthpc.engine.cluster.messages import Credentials
from sthpc.engine.cluster.ranks import LOOPBACK

_SETTINGS = {
    "distributed.scheduler.http.routes": ["distributed.http.statics"],
    "distributed.worker.http.routes": [],
    "distributed.scheduler.allowed-failures": 1,  # the driver does the retrying
    "distributed.scheduler.work-stealing-interval": "100ms",  # or a worker idles beside a queue
    "distributed.admin.large-graph-warning-threshold": "1GB",
    "distributed.worker.profile.enabled": False,
    # These watch Dask itself, by default so often that they take 5% of a core in each process.
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.client.scheduler-info-interval": "10s",
    # Plans are checked against memory beforehand, and a worker that pauses may never go on.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    # It drops the copies of shared results that the next tile needs again.
    "distributed.scheduler.active-memory-manager.start": False,
}
_SHUTDOWN_SECONDS = 5
REPLACE_ME = 3  # a worker's exit status


class _PrivateScheduler(Scheduler):
    def start_http_server(self, *args: Any, **kwargs: Any) -> None:
        pass


class PrivateWorker(Worker):
    def start_http_server(self, *args: Any, **kwargs: Any) -> None:
        pass

    async def close(self, *args: Any, **kwargs: Any) -> Any:
        if self.status != Status.running:  # it failed to start, and Dask will say why
            return await super().close(*args, **kwargs)
        # Dask would wait for the task under way, which nobody wants any more. A worker that was
        # dropped by a live scheduler, as after a laptop's sleep, asks to be replaced.
        os._exit(0 if kwargs.get("reason") == "scheduler-close" else REPLACE_ME)


@contextmanager
def quiet_dask() -> Iterator[None]:
    """The driver reports what goes wrong; Dask's own log would bury that in tracebacks."""
    names = [name for name in logging.root.manager.loggerDict if name.startswith("distributed")]
    loggers = [logging.getLogger(name) for name in (*names, "tornado.application", "asyncio")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        with dask.config.set(_SETTINGS):
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


@contextmanager
def private_client(credentials: Credentials, host: str, dashboard: int | None) -> Iterator[Client]:
    """A client of a new scheduler, on a thread of this process. `dashboard` is a port."""
    security = security_from(credentials)
    options = {"host": host, "port": 0, "protocol": "tls", "security": security, "dashboard": False}
    scheduler = {"cls": _PrivateScheduler, "options": options}
    if dashboard:
        shown = {"dashboard": True, "dashboard_address": f"{LOOPBACK}:{dashboard}"}
        scheduler = {"cls": Scheduler, "options": options | shown}
    with quiet_dask():
        cluster = SpecCluster(scheduler=scheduler, security=security)
        try:
            client = Client(cluster, security=security, set_as_default=False)
            try:
                yield client
            finally:
                with suppress(Exception):
                    client.close(timeout=_SHUTDOWN_SECONDS)
        finally:
            with suppress(Exception):
                cluster.close(timeout=_SHUTDOWN_SECONDS)
