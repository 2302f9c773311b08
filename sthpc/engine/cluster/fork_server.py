"""The process that imports the workers' modules once, forks the workers, and replaces dead ones.

Its orders come on standard input, and it ends with its workers when that closes. So the
credentials show in no command line or environment, and no worker outlives a killed run.
"""

import gc
import json
import os
import select
import shutil
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from sthpc.engine.cluster.messages import WorkerOrders

_RESTARTS_FOR_EACH = 10
# Time is counted in rounds, so that it stands still while a batch system suspends the whole job.
_ROUND_SECONDS = 0.1


def main() -> None:
    # A batch system signals every process of a job; stopping in order is the launcher's task.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1):
        signal.signal(number, signal.SIG_IGN)
    gc.disable()
    from sthpc.engine.cluster.preloading import preload_for_any_job, preload_for_job
    from sthpc.engine.cluster.worker import prepare_to_fork

    preload_for_any_job()
    prepare_to_fork()
    preload_for_job(_next_message())
    gc.freeze()
    gc.enable()
    orders = WorkerOrders.from_dict(_next_message())
    if orders.cpus:
        os.sched_setaffinity(0, orders.cpus)
    status = _Children(orders).keep()
    shutil.rmtree(orders.scratch, ignore_errors=True)  # a killed launcher could not
    os._exit(status)


def _next_message() -> Any:
    if not (line := sys.stdin.readline()):
        os._exit(0)
    return json.loads(line)


class _Children:
    """The workers, and on every rank but the first the process that sends its heartbeat."""

    def __init__(self, orders: WorkerOrders) -> None:
        self._orders = orders
        self._patience = orders.node_timeout / _ROUND_SECONDS
        self._wanted = orders.allotment.workers
        self._restarts_left = _RESTARTS_FOR_EACH * self._wanted
        self._workers: set[int] = set()
        self._heartbeat: int | None = None
        self._rounds_stopped: dict[int, int] = {}
        self._rounds_without_workers = 0
        self._status = 0

    def keep(self) -> int:
        """Until the run is over. Returns the last worker's exit status."""
        while self._wanted:
            self._fork_the_missing()
            if select.select([sys.stdin], [], [], _ROUND_SECONDS)[0]:
                break
            self._take_note_of_changes()
            self._kill_the_frozen()
        children = [*self._workers, *filter(None, [self._heartbeat])]
        for child in children:
            os.kill(child, signal.SIGKILL)
        for child in children:
            os.waitpid(child, 0)
        return self._status

    def _fork_the_missing(self) -> None:
        from sthpc.engine.cluster.worker import send_heartbeats, serve

        try:
            if self._orders.allotment.rank and not self._heartbeat:
                self._heartbeat = _fork(send_heartbeats, self._orders)
            while len(self._workers) < self._wanted:
                self._workers.add(_fork(serve, self._orders))
        except OSError as error:  # after a kill for lack of memory, there may be none for a while
            self._rounds_without_workers = 0 if self._workers else self._rounds_without_workers + 1
            if self._rounds_without_workers > self._patience:
                host = self._orders.allotment.host
                print(f"{host} cannot start a process: {error.strerror}.", file=sys.stderr)
                self._wanted = 0

    def _take_note_of_changes(self) -> None:
        with suppress(ChildProcessError):
            while (change := os.waitpid(-1, os.WNOHANG | os.WUNTRACED | os.WCONTINUED))[0]:
                child, outcome = change
                self._rounds_stopped.pop(child, None)
                if os.WIFSTOPPED(outcome):
                    self._rounds_stopped[child] = 0
                elif not os.WIFCONTINUED(outcome):
                    self._ended(child, os.waitstatus_to_exitcode(outcome))

    def _ended(self, child: int, status: int) -> None:
        from sthpc.engine.cluster.servers import REPLACE_ME

        was_killed = status < 0
        if child == self._heartbeat:
            self._heartbeat = None
            if not was_killed:  # the scheduler has gone
                self._wanted = 0
        elif child in self._workers:
            self._workers.remove(child)
            self._status = status
            if self._restarts_left and (was_killed or status == REPLACE_ME):
                self._restarts_left -= 1
            else:
                self._wanted = max(self._wanted - 1, 0)

    def _kill_the_frozen(self) -> None:
        for child in self._rounds_stopped:
            self._rounds_stopped[child] += 1
            if self._rounds_stopped[child] > self._patience:
                os.kill(child, signal.SIGKILL)


def _fork(life: Callable[[WorkerOrders], None], orders: WorkerOrders) -> int:
    if child := os.fork():
        return child
    try:
        threading.Thread(target=_end_with_the_launcher, daemon=True).start()
        life(orders)
    except BaseException:
        traceback.print_exc()
        os._exit(1)
    os._exit(0)


def _end_with_the_launcher() -> None:
    """The fork server sees to that too, unless it has been killed."""
    sys.stdin.read()
    os._exit(0)


if __name__ == "__main__":
    main()
