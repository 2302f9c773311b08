"""Dask's scheduler and worker, set up for one private run.

Whoever reaches a plain Dask port can run code as the user, so every connection needs the run's own
TLS credentials. Dask's HTTP servers check no credentials at all, so none starts unless the
user asks for the dashboard, and that one listens on loopback.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from distributed import Client, Scheduler, SpecCluster, Status, Worker
from distributed.comm import Comm

from sthpc.engine.cluster.credentials import security_from
from sthpc.engine.cluster.dask_settings import private_settings
from sthpc.engine.cluster.messages import Credentials
from sthpc.engine.cluster.network import LOOPBACK

_SHUTDOWN_SECONDS = 5
_MOST_REPORTS_A_SECOND = 20
REPLACE_ME = 3  # a worker's exit status


class _PrivateScheduler(Scheduler):
    def __init__(self, dashboard: bool, **options: Any) -> None:
        self._serves_http = dashboard
        super().__init__(dashboard=dashboard, **options)

    def start_http_server(self, *args: Any, **kwargs: Any) -> None:
        if self._serves_http:
            super().start_http_server(*args, **kwargs)

    def heartbeat_worker(self, **report: Any) -> dict[str, Any]:
        """Workers' own heartbeats only bring statistics here. Dask would take 200 a second."""
        answer = super().heartbeat_worker(**report)
        if interval := answer.get("heartbeat-interval"):
            answer["heartbeat-interval"] = max(interval, len(self.workers) / _MOST_REPORTS_A_SECOND)
        return answer


class PrivateWorker(Worker):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._receivers: dict[Comm, str | None] = {}

    def start_http_server(self, *args: Any, **kwargs: Any) -> None:
        pass

    async def get_data(self, comm: Comm, who: str | None = None, **request: Any) -> Any:
        self._receivers[comm] = who
        try:
            return await super().get_data(comm, who=who, **request)
        finally:
            del self._receivers[comm]

    def _handle_remove_worker(self, worker: str, stimulus_id: str) -> None:
        """Dask stops fetching from a lost peer, but would keep its few slots for sending to it."""
        super()._handle_remove_worker(worker, stimulus_id)
        for comm, receiver in self._receivers.items():
            if receiver == worker:
                comm.abort()

    async def close(self, *args: Any, **kwargs: Any) -> Any:
        if self.status != Status.running:  # it failed to start, and Dask will say why
            return await super().close(*args, **kwargs)
        # Dask would wait for the task under way, which nobody wants any more. A worker that was
        # dropped by a live scheduler, as on a node that froze for a while, asks to be replaced.
        os._exit(0 if kwargs.get("reason") == "scheduler-close" else REPLACE_ME)


@contextmanager
def private_client(credentials: Credentials, host: str, dashboard: int | None) -> Iterator[Client]:
    """A client of a new scheduler, on a thread of this process. `dashboard` is a port."""
    with private_settings():
        security = security_from(credentials)
        options = {"host": host, "port": 0, "protocol": "tls", "security": security}
        options["dashboard"] = bool(dashboard)
        if dashboard:
            options["dashboard_address"] = f"{LOOPBACK}:{dashboard}"
        scheduler = {"cls": _PrivateScheduler, "options": options}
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
