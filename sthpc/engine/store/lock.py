"""One run at a time on a store, or else the parts of one job array.

The kernel's file lock ends with its process, so a dead run blocks nobody. Some cluster file systems
keep such locks within one host, or have none; so the holder also keeps a heartbeat in the store.
"""

import errno
import fcntl
import json
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypedDict

from sthpc.engine.store.layout import LOCK, PRIVATE
from sthpc.engine.usage import Usage
from sthpc.errors import InputError, argument

BEAT_SECONDS = 2.0
_BEATS_TO_WAIT = 5


class RunState(TypedDict, total=False):
    """How a run stands; and if it ends early, "stopped" or "failed", and why."""

    seconds_remaining: float | None
    stage: str | None
    outcome: str
    message: str


class Beat(RunState, total=False):
    """The content of a heartbeat file. It is empty if the file cannot be read."""

    host: str
    pid: int
    time: float
    alive: bool
    usage: dict[str, Any]


class Heartbeat:
    """A file that the lock's holder keeps rewriting, with who it is and its `state`.

    It also has the `usage` of this run, added to the `earlier_usage` of those that it replaces.
    """

    def __init__(self, path: Path, earlier_usage: Usage) -> None:
        self._path = path
        self.state = RunState()
        self.earlier_usage = earlier_usage
        self.usage = Usage()

    def beat(self, alive: bool = True) -> None:
        holder = Beat(host=os.uname().nodename, pid=os.getpid(), time=time.time())
        holder["usage"] = asdict(self.earlier_usage + self.usage)
        fresh = self._path.with_suffix(".new")
        with suppress(OSError):  # a full disk is for the tasks to report
            fresh.write_text(json.dumps({**holder, **self.state, "alive": alive}))
            fresh.replace(self._path)

    def keep_beating(self, until: threading.Event) -> None:
        while not until.wait(BEAT_SECONDS):
            self.beat()


@contextmanager
def hold(root: Path, part: int | None = None) -> Iterator[Heartbeat]:
    """Lock the store: for this run alone, or shared among the parts of a job array."""
    of_whole_run = root / PRIVATE / "pulse.json"
    heartbeat_file = of_whole_run if part is None else root / PRIVATE / f"pulse-{part}.json"
    with (root / LOCK).open("a+b") as file:
        mode = fcntl.LOCK_EX if part is None else fcntl.LOCK_SH
        locked = _lock(file.fileno(), mode, timeout=0.5)
        rivals = _heartbeat_files(root) if part is None else [of_whole_run, heartbeat_file]
        doubtful = [path for path in rivals if _may_be_alive(path, locked)]
        if locked is False or _any_is_beating(doubtful):
            owner = latest_beat(root)
            raise InputError(
                f"{root} is in use by a live run (process {owner.get('pid', '?')} on "
                f"{owner.get('host', '?')}). Wait for it, stop it, or write elsewhere with "
                f"{argument('output')}."
            )
        heartbeat = Heartbeat(heartbeat_file, _take_over(rivals))
        heartbeat.beat()
        released = threading.Event()
        thread = threading.Thread(target=heartbeat.keep_beating, args=(released,), daemon=True)
        thread.start()
        try:
            yield heartbeat
        finally:
            released.set()
            thread.join()
            heartbeat.beat(alive=False)


def is_held(root: Path) -> bool:
    """A quick look, which takes a recent heartbeat from another host for a live run."""
    try:
        # NFS grants an exclusive lock only on a file that is open for writing.
        with (root / LOCK).open("r+b" if os.access(root / LOCK, os.W_OK) else "rb") as file:
            locked = _lock(file.fileno(), fcntl.LOCK_EX, timeout=0.06)
    except OSError:
        return False
    return locked is False or any(
        _may_be_alive(path, locked) and _age(path) < 15 * BEAT_SECONDS
        for path in _heartbeat_files(root)
    )


def latest_beat(root: Path) -> Beat:
    beats = map(_read, _heartbeat_files(root))
    return max(beats, key=lambda beat: beat.get("time", 0), default=Beat())


def usage_of(root: Path) -> Usage:
    """Of all the store's runs, up to their latest heartbeats."""
    return sum(map(_usage_in, _heartbeat_files(root)), Usage())


def _take_over(heartbeat_files: list[Path]) -> Usage:
    """Remove those of runs that have ended. Returns what these used."""
    total = Usage()
    for path in heartbeat_files:
        usage = _usage_in(path)
        with suppress(FileNotFoundError):  # if another part has removed it, that one counts it
            path.unlink()
            total += usage
    return total


def _usage_in(heartbeat_file: Path) -> Usage:
    return Usage(**_read(heartbeat_file).get("usage", {}))


def _heartbeat_files(root: Path) -> list[Path]:
    return list((root / PRIVATE).glob("pulse*.json"))


def _read(path: Path) -> Beat:
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}


def _age(path: Path) -> float:
    return time.time() - _read(path).get("time", 0)


def _lock(descriptor: int, mode: int, timeout: float) -> bool | None:
    """Whether we got the lock; None if the file system has no locks."""
    deadline = time.monotonic() + timeout
    while True:
        try:
            fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
            return True
        except OSError as error:
            if error.errno not in (errno.EAGAIN, errno.EACCES):
                return None
        if time.monotonic() >= deadline:
            return False
        time.sleep(0.05)  # `sthpc status` holds it for an instant


def _may_be_alive(path: Path, locked: bool | None) -> bool:
    """Whether this heartbeat is of a run that the file lock would not have shown."""
    beat = _read(path)
    return beat.get("alive", False) and (locked is None or beat["host"] != os.uname().nodename)


def _any_is_beating(paths: list[Path]) -> bool:
    # Watching for a change needs no agreement between the hosts' clocks.
    first = {path: _read(path) for path in paths if _age(path) < 3600}
    deadline = time.monotonic() + _BEATS_TO_WAIT * BEAT_SECONDS
    while first and time.monotonic() < deadline:
        time.sleep(BEAT_SECONDS / 10)
        if any((now := _read(path)) != then and now.get("alive") for path, then in first.items()):
            return True
    return False
