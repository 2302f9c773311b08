"""A store's Slurm job: submitting it, finding it in the queue, and waiting for it."""

import json
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from sthpc.engine.slurm.environment import for_a_new_job, sbatch_variables
from sthpc.engine.slurm.partition import partition_names
from sthpc.engine.slurm.queue import QueueEntry, look_up, slurm
from sthpc.engine.slurm.script import Script
from sthpc.engine.store.layout import SUBMISSION
from sthpc.engine.store.lock import is_held
from sthpc.errors import InputError, SthpcError

_LONGEST_POLL_SECONDS = 30


@dataclass(frozen=True)
class Submission:
    """`cluster` is None unless the job went to one that the environment named."""

    job: str
    log: str
    cluster: str | None = None

    def entries(self) -> list[QueueEntry]:
        return look_up(self.job, self.cluster)

    @property
    def cancel_command(self) -> str:
        return f"scancel -M {self.cluster} {self.job}" if self.cluster else f"scancel {self.job}"


def script_path(store: Path) -> Path:
    return store.with_name(f"{store.name}.sbatch")


def last_submission(store: Path) -> Submission | None:
    try:
        return Submission(**json.loads((store / SUBMISSION).read_bytes()))
    except (OSError, ValueError, TypeError):
        return None


def submit(store: Path, script: Script, lay_out: Callable[[], None] | None = None) -> Submission:
    """`lay_out` readies the store for a job array, once Slurm has agreed to take the job."""
    earlier = last_submission(store)
    if earlier and not all(entry.has_ended for entry in earlier.entries()):
        raise InputError(
            f"Slurm job {earlier.job} is already in the queue for {store}. Wait for it, end it "
            f"with `{earlier.cancel_command}`, or write elsewhere with -o."
        )
    if is_held(store):
        raise InputError(
            f"{store} is in use by a live run. Wait for it, or write elsewhere with -o."
        )
    submission = enqueue(store, script, lay_out)
    with suppress(OSError):  # the job is in the queue, whether or not `status` can find it
        (store / SUBMISSION).parent.mkdir(parents=True, exist_ok=True)
        (store / SUBMISSION).write_text(json.dumps(asdict(submission)))
    return submission


def enqueue(store: Path, script: Script, lay_out: Callable[[], None] | None = None) -> Submission:
    """Writes the script beside the store, and hands it to Slurm."""
    try:
        store.parent.mkdir(parents=True, exist_ok=True)
        script_path(store).write_text(script.text, "utf-8")
    except OSError as error:
        raise InputError(
            f"Cannot write to {store.parent}: {error.strerror}. Try another -o."
        ) from None
    if lay_out:
        _sbatch(store, script, "--test-only")
        lay_out()
    job, _, cluster = _sbatch(store, script, "--parsable").split()[-1].partition(";")
    log = f"{store}.{job}_*.log" if lay_out else f"{store}.{job}.log"
    return Submission(job, log, cluster if "clusters" in script.options else None)


def _sbatch(store: Path, script: Script, mode: str) -> str:
    # SBATCH_ variables beat the script's lines, and only flags beat them.
    command = "sbatch", mode, *script.flags, str(script_path(store))
    try:
        return slurm(*command, environment=for_a_new_job())
    except InputError:
        raise
    except SthpcError as error:
        advice = "Change the profile or the flags."
        if "invalid partition" in str(error).lower():
            with suppress(SthpcError):
                names = partition_names(str(script.options.get("clusters", "")))
                advice = f"Set partition to one of: {', '.join(names)}."
        if variables := sbatch_variables():
            advice += f" The environment has {', '.join(variables)}."
        raise InputError(f"Slurm refused the job:\n{error}\n{advice}") from None


def wait_for(submission: Submission, watch: Callable[[list[QueueEntry]], None]) -> list[QueueEntry]:
    """Returns the job's last entries; none if Slurm forgot it between two looks."""
    started = time.monotonic()
    ended_before = False
    while True:
        with suppress(SthpcError):  # a busy controller is no reason to stop waiting
            entries = submission.entries()
            ended = all(entry.has_ended for entry in entries)
            # Between preemption and requeueing, a job looks ended for a moment.
            if ended and (ended_before or all(entry.state == "COMPLETED" for entry in entries)):
                return entries
            ended_before = ended
            watch(entries)
        time.sleep(min(1 + (time.monotonic() - started) / 60, _LONGEST_POLL_SECONDS))
