"""Turning signals into an orderly stop."""

import math
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# How long tasks under way may go on. USR1 is Slurm's early warning; TERM follows it in time.
_GRACE_SECONDS = {signal.SIGINT: 5, signal.SIGTERM: 5, signal.SIGHUP: 5, signal.SIGUSR1: math.inf}
# Open MPI kills a rank one second after its TERM. The rest of that second is for closing the store.
_OPEN_MPI_GRACE_SECONDS = 0.3


class StopRequest:
    def __init__(self) -> None:
        self.signal: signal.Signals | None = None
        self._deadline = math.inf

    def receive(self, number: int, _frame: Any = None) -> None:
        received = signal.Signals(number)
        is_second_ctrl_c = received == self.signal == signal.SIGINT
        grace = 0 if is_second_ctrl_c else _GRACE_SECONDS[received]
        if received == signal.SIGTERM and "OMPI_COMM_WORLD_RANK" in os.environ:
            grace = _OPEN_MPI_GRACE_SECONDS
        self.signal = received
        self._deadline = min(self._deadline, time.monotonic() + grace)

    @property
    def overdue(self) -> bool:
        return time.monotonic() >= self._deadline


@contextmanager
def listening_for_signals() -> Iterator[StopRequest]:
    request = StopRequest()
    earlier = {}
    if threading.current_thread() is threading.main_thread():
        for number in _GRACE_SECONDS:
            under_nohup = number == signal.SIGHUP and signal.getsignal(number) == signal.SIG_IGN
            if not under_nohup:
                earlier[number] = signal.signal(number, request.receive)
    try:
        yield request
    finally:
        for number, handler in earlier.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
