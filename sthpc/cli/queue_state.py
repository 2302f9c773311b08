"""How a store's run and its Slurm job stand, in words."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from sthpc._text import counted
from sthpc.engine.progress import duration_text
from sthpc.errors import SthpcError

if TYPE_CHECKING:
    from sthpc.engine.store.status import Status


def progress_text(status: "Status") -> str:
    if not status.tasks_total:
        return "not begun"
    text = f"{status.fraction_done:.0%}, {status.tasks_done:,} of {status.tasks_total:,} tasks"
    if status.seconds_remaining is not None:
        text += f", about {duration_text(status.seconds_remaining)} left"
    return text


@dataclass(frozen=True)
class QueueState:
    """A Slurm job or job array. The fields are those of `slurm` in `sthpc status --json`."""

    job: str
    state: str
    active: bool
    reason: str | None
    seconds_to_limit: int | None
    restarts: int
    log: str

    def __str__(self) -> str:
        text = f"job {self.job}: {self.state}"
        if self.reason:
            text += f" ({self.reason})"
        if self.seconds_to_limit:
            text += f", {duration_text(self.seconds_to_limit)} to its time limit"
        if self.restarts:
            text += f", requeued {counted(self.restarts, 'time')}"
        return text


def queue_state(store: Path) -> QueueState | None:
    """None if the store was never submitted."""
    from sthpc.engine.slurm.submission import last_submission

    if not (submission := last_submission(store)):
        return None
    state = "no longer in the queue"
    try:
        entries = submission.entries()
    except SthpcError:
        entries = []
        state = "unknown (squeue cannot be reached)"
    reason = None
    if len(entries) == 1:
        state = entries[0].state
        reason = None if entries[0].reason == "None" else entries[0].reason
    elif entries:
        counts = Counter(entry.state for entry in entries)
        state = ", ".join(f"{count} {name}" for name, count in counts.items())
    seconds_left = [entry.seconds_left for entry in entries if entry.state == "RUNNING"]
    return QueueState(
        job=submission.job,
        state=state,
        active=not all(entry.has_ended for entry in entries),
        reason=reason,
        seconds_to_limit=min(filter(None, seconds_left), default=None),
        restarts=sum(entry.restarts for entry in entries),
        log=submission.log,
    )
