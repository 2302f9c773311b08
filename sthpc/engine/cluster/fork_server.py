"""The process that imports the workers' modules once, forks the workers, and replaces dead ones.

Its orders come on standard input, and it ends with its workers when that closes. So the
credentials show in no command line or environment, and no worker outlives a killed run.
"""

import gc
import importlib
import json
import os
import select
import shutil
import signal
import sys
import traceback
from contextlib import suppress
from typing import Any

from sthpc.engine.cluster.messages import WorkerOrders

_RESTARTS_FOR_EACH = 10


def main() -> None:
    # A batch system signals every process of a job; stopping in order is the launcher's task.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1):
        signal.signal(number, signal.SIG_IGN)
    gc.disable()
    for module in ("sthpc.engine.cluster.worker", "sthpc.engine.work"):
        importlib.import_module(module)
    for module in _next_message():
        importlib.import_module(module)
    gc.freeze()
    gc.enable()
    orders = WorkerOrders.from_dict(_next_message())
    status = _keep_workers(orders)
    shutil.rmtree(orders.scratch, ignore_errors=True)  # a killed launcher could not
    os._exit(status)


def _next_message() -> Any:
    if not (line := sys.stdin.readline()):
        os._exit(0)
    return json.loads(line)


def _keep_workers(orders: WorkerOrders) -> int:
    """Until the run is over. Returns the last worker's exit status."""
    from sthpc.engine.cluster.servers import REPLACE_ME

    workers: set[int] = set()
    wanted = orders.count
    restarts_left = _RESTARTS_FOR_EACH * orders.count
    status = 0
    while wanted:
        with suppress(OSError):  # after a kill for lack of memory, there may be none for a while
            while len(workers) < wanted:
                workers.add(_fork(orders))
        if select.select([sys.stdin], [], [], 0.1)[0]:
            break
        if not workers:
            continue
        ended, outcome = os.waitpid(-1, os.WNOHANG)
        if not ended:
            continue
        workers.remove(ended)
        status = os.waitstatus_to_exitcode(outcome)
        # Only a worker that was killed, or that asks for it, is replaced.
        if restarts_left and (status < 0 or status == REPLACE_ME):
            restarts_left -= 1
        else:
            wanted -= 1
    for worker in workers:
        os.kill(worker, signal.SIGKILL)
    for worker in workers:
        os.waitpid(worker, 0)
    return status


def _fork(orders: WorkerOrders) -> int:
    from sthpc.engine.cluster.worker import serve

    if child := os.fork():
        return child
    try:
        serve(orders)
    except BaseException:
        traceback.print_exc()
        os._exit(1)
    os._exit(0)


if __name__ == "__main__":
    main()
