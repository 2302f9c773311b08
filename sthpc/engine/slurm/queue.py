"""Asking Slurm. Nothing here needs sacct, which many sites lack."""

import re
import subprocess
from dataclasses import dataclass

from sthpc.errors import InputError, SthpcError

_ENDED = {
    "BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED",
    "NODE_FAIL", "OUT_OF_MEMORY", "PREEMPTED", "TIMEOUT",
}  # fmt: skip
_FIELDS = "State", "Reason", "TimeLeft", "RestartCnt", "exit_code", "PreemptTime"


def slurm(*command: str, timeout: float = 120) -> str:
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=timeout)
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


def look_up(job: str) -> list[QueueEntry]:
    """An entry for the job, or for each of an array's; none once Slurm has forgotten it."""
    layout = ",".join(f"{field}:|" for field in _FIELDS)
    try:
        listing = slurm("squeue", "-h", "-r", "-t", "all", "-j", job, "-O", layout, timeout=30)
    except SthpcError as error:
        if "Invalid job id" in str(error):
            return []
        raise
    entries = []
    for line in listing.splitlines():
        state, reason, left, restarts, code, preempted = (f.strip() for f in line.split("|")[:6])
        status = int(code.split(":")[0]) if ":" in code else int(code) >> 8
        was_preempted = preempted[:1].isdigit()  # a date, or else a word
        entries.append(
            QueueEntry(state, reason, seconds_of(left), int(restarts), status, was_preempted)
        )
    return entries


@dataclass(frozen=True)
class Partition:
    """Its smallest nodes, and its time limit. None where Slurm does not say."""

    cpus: int | None = None
    memory: float | None = None
    seconds: int | None = None


def describe_partition(name: str | None) -> Partition:
    try:
        listing = slurm("sinfo", "-h", "-a", "-e", "-o", "%P %c %m %l", timeout=10)
    except SthpcError:
        return Partition()
    rows = [
        row
        for row in map(str.split, listing.splitlines())
        if (row[0].rstrip("*") in name.split(",") if name else row[0].endswith("*"))
    ]
    cpus = min((int(row[1].rstrip("+")) for row in rows), default=0)
    megabytes = min((int(row[2].rstrip("+")) for row in rows), default=0)
    limit = min(filter(None, (seconds_of(row[3]) for row in rows)), default=None)
    # A site that does not schedule memory leaves it at 1.
    return Partition(cpus or None, megabytes * 2**20 if megabytes > 1 else None, limit)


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
