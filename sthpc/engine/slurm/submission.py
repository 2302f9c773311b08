"""A store's Slurm job: submitting it, finding it in the queue, and waiting for it."""

import json
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from sthpc.engine.slurm.queue import QueueEntry, look_up, slurm
from sthpc.engine.store.layout import SUBMISSION
from sthpc.engine.store.lock import is_held
from sthpc.errors import InputError, SthpcError

_LONGEST_POLL_SECONDS = 30


@dataclass(frozen=True)
class Submission:
    job: str
    log: str


def script_path(store: Path) -> Path:
    return store.with_name(f"{store.name}.sbatch")


def last_submission(store: Path) -> Submission | None:
    try:
        return Submission(**json.loads((store / SUBMISSION).read_bytes()))
    except (OSError, ValueError, TypeError):
        return None


def submit(store: Path, script: str, lay_out: Callable[[], None] | None = None) -> Submission:
    """`lay_out` readies the store for a job array, once Slurm has agreed to take the job."""
    earlier = last_submission(store)
    if earlier and not all(entry.has_ended for entry in look_up(earlier.job)):
        raise InputError(
            f"Slurm job {earlier.job} is already in the queue for {store}. Wait for it, end it "
            f"with `scancel {earlier.job}`, or write elsewhere with -o."
        )
    if is_held(store):
        raise InputError(
            f"{store} is in use by a live run. Wait for it, or write elsewhere with -o."
        )
    try:
        store.parent.mkdir(parents=True, exist_ok=True)
        script_path(store).write_text(script, "utf-8")
    except OSError as error:
        raise InputError(
            f"Cannot write to {store.parent}: {error.strerror}. Try another -o."
        ) from None
    if lay_out:
        _sbatch(store, "--test-only")
        lay_out()
    job = _sbatch(store, "--parsable").split()[-1].split(";")[0]
    log = f"{store}.{job}_*.log" if lay_out else f"{store}.{job}.log"
    submission = Submission(job, log)
    with suppress(OSError):  # the job is in the queue, whether or not `status` can find it
        (store / SUBMISSION).parent.mkdir(parents=True, exist_ok=True)
        (store / SUBMISSION).write_text(json.dumps(asdict(submission)))
    return submission


def _sbatch(store: Path, option: str) -> str:
    try:
        return slurm("sbatch", option, str(script_path(store)))
    except InputError:
        raise
    except SthpcError as error:
        raise InputError(
            f"Slurm refused {script_path(store)}:\n{error}\nChange the profile or the flags."
        ) from None


def wait_for(job: str, watch: Callable[[list[QueueEntry]], None]) -> list[QueueEntry]:
    """Returns the job's last entries; none if Slurm forgot it between two looks."""
    started = time.monotonic()
    ended_before = False
    while True:
        with suppress(SthpcError):  # a busy controller is no reason to stop waiting
            entries = look_up(job)
            ended = all(entry.has_ended for entry in entries)
            # Between preemption and requeueing, a job looks ended for a moment.
            if ended and (ended_before or all(entry.state == "COMPLETED" for entry in entries)):
                return entries
            ended_before = ended
            watch(entries)
        time.sleep(min(1 + (time.monotonic() - started) / 60, _LONGEST_POLL_SECONDS))
