"""A worker process. Its orders come on standard input, and it ends when that closes.

So the credentials show in no command line or environment, and no worker outlives a killed run.
"""

import asyncio
import gc
import importlib
import json
import os
import signal
import sys
import threading
from typing import Any


def main() -> None:
    # A batch system signals every process of a job; stopping in order is the launcher's task.
    for number in (signal.SIGINT, signal.SIGUSR1):
        signal.signal(number, signal.SIG_IGN)
    gc.disable()
    # These load while the launcher is still starting the scheduler.
    for module in ("sthpc.engine.cluster.servers", "sthpc.engine.work", *sys.argv[1:]):
        importlib.import_module(module)
    gc.freeze()
    gc.enable()
    if line := sys.stdin.readline():
        threading.Thread(target=_end_with_the_launcher, daemon=True).start()
        asyncio.run(_serve(json.loads(line)))


def _end_with_the_launcher() -> None:
    sys.stdin.read()
    os._exit(0)


async def _serve(orders: dict[str, Any]) -> None:
    from sthpc.engine.cluster.servers import PrivateWorker, quiet_dask, security_from

    with quiet_dask():
        worker = await PrivateWorker(
            orders["scheduler"],
            host=orders["host"],
            protocol="tls",
            security=security_from(orders["credentials"]),
            nthreads=1,
            memory_limit=int(orders["memory"]),
            local_directory=orders["scratch"],
            death_timeout=60,
        )
        await worker.finished()
    os._exit(0)


if __name__ == "__main__":
    main()
