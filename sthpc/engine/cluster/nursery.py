"""The process that imports the workers' modules once, forks the workers, and replaces dead ones.

Its orders come on standard input, and all end when that closes. So the credentials show in no
command line or environment, and no worker outlives a killed run.
"""

import gc
import importlib
import json
import os
import select
import signal
import sys
import traceback
from typing import Any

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
    _raise_workers(_next_message())
    os._exit(0)


def _next_message() -> Any:
    return json.loads(sys.stdin.readline() or os._exit(0))


def _raise_workers(orders: dict[str, Any]) -> None:
    from sthpc.engine.cluster.servers import REPLACE_ME

    workers = {_fork(orders) for _ in range(orders["count"])}
    restarts_left = _RESTARTS_FOR_EACH * len(workers)
    while workers and not select.select([sys.stdin], [], [], 0.1)[0]:
        ended, status = os.waitpid(-1, os.WNOHANG)
        workers.discard(ended)
        # Any other has seen the run end, or has printed an error that would recur.
        if restarts_left and (os.WIFSIGNALED(status) or os.WEXITSTATUS(status) == REPLACE_ME):
            restarts_left -= 1
            workers.add(_fork(orders))
    for worker in workers:
        os.kill(worker, signal.SIGKILL)
    for worker in workers:
        os.waitpid(worker, 0)


def _fork(orders: dict[str, Any]) -> int:
    from sthpc.engine.cluster.worker import serve

    if child := os.fork():
        return child
    try:
        serve(orders)
    except BaseException:
        traceback.print_exc()
    os._exit(0)


if __name__ == "__main__":
    main()
