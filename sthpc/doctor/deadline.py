"""The doctor looks at machines that are broken, so nothing may keep it waiting for ever."""

import errno
import os
import queue
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

Result = TypeVar("Result")
FILE_SYSTEM_SECONDS = 30
SECONDS_TO_WIND_UP = 15


class Terminated(BaseException):
    """Not an Exception, which a library might swallow."""


def answered(function: Callable[[], Result], seconds: float = FILE_SYSTEM_SECONDS) -> Result:
    """Calls it on a thread that can be left behind, as a call to a dead file server must be."""
    outcomes: queue.SimpleQueue[Result | Exception] = queue.SimpleQueue()

    def call() -> None:
        try:
            outcomes.put(function())
        except Exception as error:
            outcomes.put(error)

    threading.Thread(target=call, daemon=True).start()
    try:
        outcome = outcomes.get(timeout=seconds)
    except queue.Empty:
        raise OSError(errno.ETIMEDOUT, f"no answer within {seconds:g} s") from None
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


@contextmanager
def unwinding_on_signals() -> Iterator[None]:
    """So that a killed doctor still cleans up and reports."""

    def terminate(*_: object) -> None:
        raise Terminated

    numbers = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
    heeded = [number for number in numbers if signal.getsignal(number) != signal.SIG_IGN]
    earlier = {number: signal.signal(number, terminate) for number in heeded}
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


@contextmanager
def deadline(
    seconds: float, when_late: Callable[[], None], last_words: Callable[[], None]
) -> Iterator[None]:
    """After `seconds` this process gets a SIGTERM. If that does not help, it ends abruptly."""
    finished = threading.Event()

    def watch() -> None:
        if finished.wait(seconds):
            return
        when_late()
        os.kill(os.getpid(), signal.SIGTERM)
        if finished.wait(SECONDS_TO_WIND_UP):
            return
        try:
            last_words()
        finally:
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        finished.set()
