"""Asking Slurm. Nothing here needs sacct, which many sites lack."""

import re
import subprocess
from collections.abc import Mapping
from dataclasses import dataclass

from sthpc.engine.slurm.environment import for_a_query
from sthpc.errors import InputError, SthpcError

_ENDED = {
    "BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED",
    "NODE_FAIL", "OUT_OF_MEMORY", "PREEMPTED", "TIMEOUT",
}  # fmt: skip
_FIELDS = "State", "Reason", "TimeLeft", "RestartCnt", "exit_code", "PreemptTime"


def ask(*command: str, cluster: str | None = None, timeout: float = 120) -> list[str]:
    """The lines that a command prints, free of the user's default filters and formats."""
    lines = slurm(*command, environment=for_a_query(cluster), timeout=timeout).splitlines()
    return [line for line in lines if line and not line.startswith("CLUSTER: ")]


def slurm(*command: str, environment: Mapping[str, str], timeout: float = 120) -> str:
    try:
        done = subprocess.run(
            command, env=environment, capture_output=True, text=True, timeout=timeout
        )
    except FileNotFoundError:
        raise InputError(
            f"{command[0]} was not found. Submit from a login node of a Slurm cluster, or see the "
            "script with --dry-run."
        ) from None
    except subprocess.TimeoutExpired:
        raise SthpcError(f"{command[0]} gave no answer within {timeout:g} s.") from None
    if done.returncode:
        raise SthpcError(
            done.stderr.strip() or f"{command[0]} ended with status {done.returncode}."
        )
    return done.stdout


@dataclass(frozen=True)
class QueueEntry:
    state: str
    reason: str
    seconds_left: int | None
    restarts: int
    exit_status: int
    preempted: bool

    @property
    def has_ended(self) -> bool:
        return self.state in _ENDED


def look_up(job: str, cluster: str | None = None) -> list[QueueEntry]:
    """An entry for the job, or for each of an array's; none once Slurm has forgotten it."""
    layout = ",".join(f"{field}:|" for field in _FIELDS)
    command = "squeue", "-h", "-a", "-r", "-t", "all", "-j", job, "-O", layout
    try:
        listing = ask(*command, cluster=cluster, timeout=30)
    except SthpcError as error:
        if "Invalid job id" in str(error):
            return []
        raise
    entries = []
    for line in listing:
        state, reason, left, restarts, code, preempted = (f.strip() for f in line.split("|")[:6])
        status = int(code.split(":")[0]) if ":" in code else int(code) >> 8
        was_preempted = preempted[:1].isdigit()  # a date, or else a word
        entries.append(
            QueueEntry(state, reason, seconds_of(left), int(restarts), status, was_preempted)
        )
    return entries


def seconds_of(text: str) -> int | None:
    """Slurm's M, M:S, H:M:S, D-H, D-H:M and D-H:M:S; or a number with d, h or m."""
    if found := re.fullmatch(r"(\d+(?:\.\d+)?) ?(d|h|m|min)", text):
        return round(float(found[1]) * {"d": 86400, "h": 3600, "m": 60}[found[2][0]])
    if not (found := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", text)):
        return None
    parts = [int(part) for part in found[2].split(":")]
    units = (3600, 60, 1) if found[1] or len(parts) == 3 else (60, 1)
    return int(found[1] or 0) * 86400 + sum(
        part * unit for part, unit in zip(parts, units, strict=False)
    )


def clock_text(seconds: int) -> str:
    days, rest = divmod(seconds, 86400)
    clock = f"{rest // 3600:02}:{rest // 60 % 60:02}:{rest % 60:02}"
    return f"{days}-{clock}" if days else clock
