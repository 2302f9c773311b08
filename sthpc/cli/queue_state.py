"""How a store's run and its Slurm job stand, in words."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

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


def queue_state(store: Path) -> dict[str, Any] | None:
    """None if the store was never submitted."""
    from sthpc.engine.slurm.queue import look_up
    from sthpc.engine.slurm.submission import last_submission

    if not (submission := last_submission(store)):
        return None
    try:
        entries, absent = look_up(submission.job), "no longer in the queue"
    except SthpcError:
        entries, absent = [], "unknown (squeue cannot be reached)"
    states = Counter(entry.state for entry in entries)
    several = ", ".join(f"{count} {state}" for state, count in states.items())
    running = [entry.seconds_left for entry in entries if entry.state == "RUNNING"]
    return {
        "job": submission.job,
        "state": entries[0].state if len(entries) == 1 else several or absent,
        "active": not all(entry.has_ended for entry in entries),
        "reason": entries[0].reason if len(entries) == 1 and entries[0].reason != "None" else None,
        "seconds_to_limit": min(filter(None, running), default=None),
        "restarts": sum(entry.restarts for entry in entries),
        "log": submission.log,
    }


def queue_text(queue: dict[str, Any]) -> str:
    text = f"job {queue['job']}: {queue['state']}"
    if queue["reason"]:
        text += f" ({queue['reason']})"
    if queue["seconds_to_limit"]:
        text += f", {duration_text(queue['seconds_to_limit'])} to its time limit"
    return text + f", requeued {counted(queue['restarts'], 'time')}" * bool(queue["restarts"])
