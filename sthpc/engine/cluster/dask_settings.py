"""Dask's configuration for a private run."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy

import dask
import distributed  # noqa: F401 (it registers its defaults and its loggers)

_SETTINGS = {
    "distributed.scheduler.http.routes": ["distributed.http.statics"],
    "distributed.worker.http.routes": [],
    "distributed.scheduler.allowed-failures": 1,  # the driver does the retrying
    "distributed.scheduler.work-stealing-interval": "100ms",  # or a worker idles beside a queue
    # A worker in a long LAPACK call sends no heartbeat and reads no socket, and either limit would
    # take it for dead. `Attendance` finds the nodes that are.
    "distributed.scheduler.worker-ttl": None,
    "distributed.comm.timeouts.tcp": "36h",  # the most that Linux takes
    "distributed.admin.large-graph-warning-threshold": "1GB",
    "distributed.worker.profile.enabled": False,
    # Each new worker would try the lock of every other, in a folder that the run removes anyway.
    "distributed.worker.use-file-locking": False,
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


@contextmanager
def private_settings() -> Iterator[None]:
    """Dask's defaults and ours. DASK_* variables and YAML files are meant for other clusters."""
    defaults = deepcopy(dask.config.merge(*dask.config.defaults)["distributed"])
    with _silenced_logs(), dask.config.set(distributed=defaults), dask.config.set(_SETTINGS):
        yield


@contextmanager
def _silenced_logs() -> Iterator[None]:
    """The driver reports what goes wrong; Dask's own log would bury that in tracebacks."""
    names = [name for name in logging.root.manager.loggerDict if name.startswith("distributed")]
    loggers = [logging.getLogger(name) for name in (*names, "tornado.application", "asyncio")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
