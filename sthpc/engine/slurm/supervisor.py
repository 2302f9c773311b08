"""What a batch script runs: it stops the run before the time limit, and requeues the job.

It asks the run to stop through the store, since launchers differ in which signals they pass on.
"""

import math
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from sthpc.engine.slurm.queue import QueueEntry, ask, look_up
from sthpc.engine.store.journal import journal_sizes
from sthpc.engine.store.layout import COMPLETE
from sthpc.engine.store.status import root_attributes
from sthpc.engine.store.store import ask_to_stop
from sthpc.errors import InputError, SthpcError, Stopped

_SECONDS_TO_REQUEUE = 10
_SECONDS_TO_END = 20
_SECONDS_BETWEEN_LOOKS = 10


def supervise(store: Path, command: Sequence[str]) -> int:
    """Returns the job's exit status, unless Slurm ends this process to requeue it."""
    if not (job := os.environ.get("SLURM_JOB_ID")):
        raise InputError("supervise belongs in a Slurm batch script. Here, use `sthpc run`.")
    part = ""
    if array := os.environ.get("SLURM_ARRAY_JOB_ID"):  # one of its tasks has the whole array's id
        part = os.environ["SLURM_ARRAY_TASK_ID"]
        job = f"{array}_{part}"
    received: set[int] = set()
    for number in (signal.SIGUSR1, signal.SIGTERM):
        signal.signal(number, lambda number, _: received.add(number))
    journals_before = journal_sizes(store, part)
    written_before = _root_written(store)

    def has_completed() -> bool:
        is_rewritten = _root_written(store) != written_before
        return is_rewritten and root_attributes(store).get("status") == COMPLETE

    status = _run(command, store, job, received, has_completed)
    progressed = bool(journal_sizes(store, part) - journals_before)
    # srun reports a killed rank even when the others finished its work.
    if status == 0 or has_completed():
        return 0

    cancelled = signal.SIGTERM in received
    entry = _queue_entry(job)
    if entry and entry.preempted:
        cause = "It was preempted"
    elif (entry and entry.reason == "TimeLimit") or (received and not cancelled):
        cause = "It reached its time limit"
    elif not cancelled and (status < 0 or status > 128):
        cause = "The run was killed"
    else:
        return Stopped.exit_status if cancelled else status
    if status in (SthpcError.exit_status, InputError.exit_status) and not cancelled:
        return status
    if not progressed and not (entry and entry.preempted):
        raise Stopped(
            f"{cause} without finishing a task, so job {job} is not requeued. Ask for more time or "
            "memory, or set a smaller output.tile, and submit it again."
        )
    print(f"{cause}; requeueing job {job}.", file=sys.stderr, flush=True)
    try:
        ask("scontrol", "requeue", job)
    except SthpcError as error:
        if "pending execution" not in str(error):  # or else Slurm has requeued it already
            raise Stopped(f"Slurm would not requeue job {job}: {error}\nSubmit it again.") from None
    return Stopped.exit_status


def _run(
    command: Sequence[str],
    store: Path,
    job: str,
    received: set[int],
    has_completed: Callable[[], bool],
) -> int:
    try:
        process = subprocess.Popen(command)
    except OSError as error:
        raise InputError(
            f"Cannot start {command[0]}: {error.strerror}. Check the launcher."
        ) from None
    while not received:
        if _ends_within(_SECONDS_BETWEEN_LOOKS, process, received):
            return process.returncode
        # A launcher would wait for a lost node until the time limit.
        if has_completed() and not _ends_within(_SECONDS_TO_END, process, received):
            return _end(process)

    deadline = math.inf
    while True:
        with suppress(subprocess.TimeoutExpired):
            return process.wait(0.1)
        # Again and again, since the run may still have been reading its input.
        ask_to_stop(store, os.environ["SLURM_JOB_ID"])
        if signal.SIGTERM in received:
            deadline = min(deadline, time.monotonic() + _SECONDS_TO_END)
        elif deadline == math.inf:
            entry = _queue_entry(job)
            left = entry.seconds_left if entry and entry.seconds_left is not None else 86400
            deadline = time.monotonic() + max(left - _SECONDS_TO_REQUEUE, left / 2)
        if time.monotonic() > deadline:
            return _end(process)


def _ends_within(seconds: float, process: subprocess.Popen[bytes], received: set[int]) -> bool:
    """A signal cuts the wait short."""
    deadline = time.monotonic() + seconds
    while process.poll() is None and not received and time.monotonic() < deadline:
        time.sleep(0.1)
    return process.poll() is not None


def _end(process: subprocess.Popen[bytes]) -> int:
    process.terminate()
    with suppress(subprocess.TimeoutExpired):
        process.wait(_SECONDS_TO_REQUEUE / 2)
    return Stopped.exit_status


def _root_written(store: Path) -> int | None:
    with suppress(OSError):
        return (store / "zarr.json").stat().st_mtime_ns
    return None


def _queue_entry(job: str) -> QueueEntry | None:
    with suppress(SthpcError):
        return next(iter(look_up(job)), None)
    return None
