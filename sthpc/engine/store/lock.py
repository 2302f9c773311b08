"""One run at a time on a store, or else the parts of one job array.

The kernel's file lock ends with its process, so a dead run blocks nobody. Some cluster file systems
keep such locks within one host, or have none; so the holder also keeps a pulse in the store.
"""

import errno
import fcntl
import json
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sthpc.engine.store.layout import LOCK, PRIVATE
from sthpc.errors import InputError, argument

BEAT_SECONDS = 2.0
_BEATS_TO_WAIT = 5


class Heartbeat:
    """What the holder tells the world: who it is, and its `news`, such as the time remaining."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.news: dict[str, Any] = {}

    def beat(self, alive: bool = True) -> None:
        who = {"host": os.uname().nodename, "pid": os.getpid(), "time": time.time()}
        fresh = self._path.with_suffix(".new")
        with suppress(OSError):  # a full disk is for the tasks to report
            fresh.write_text(json.dumps(who | self.news | {"alive": alive}))
            fresh.replace(self._path)

    def keep_beating(self, until: threading.Event) -> None:
        while not until.wait(BEAT_SECONDS):
            self.beat()


@contextmanager
def hold(root: Path, part: int | None = None) -> Iterator[Heartbeat]:
    own = root / PRIVATE / f"pulse{'' if part is None else f'-{part}'}.json"
    with (root / LOCK).open("a+b") as file:
        locked = _lock(
            file.fileno(), fcntl.LOCK_EX if part is None else fcntl.LOCK_SH, patience=0.5
        )
        rivals = _pulse_files(root) if part is None else [root / PRIVATE / "pulse.json", own]
        if locked is False or _any_goes_on([p for p in rivals if _pulse_decides(p, locked)]):
            owner = read_pulse(root)
            raise InputError(
                f"{root} is in use by a live run (process {owner.get('pid', '?')} on "
                f"{owner.get('host', '?')}). Wait for it, stop it, or write elsewhere with "
                f"{argument('output')}."
            )
        for path in rivals:
            path.unlink(missing_ok=True)
        pulse, released = Heartbeat(own), threading.Event()
        pulse.beat()
        heart = threading.Thread(target=pulse.keep_beating, args=(released,), daemon=True)
        heart.start()
        try:
            yield pulse
        finally:
            released.set()
            heart.join()
            pulse.beat(alive=False)


def is_held(root: Path) -> bool:
    """A quick look, which takes a recent pulse from another host for a live run."""
    try:
        # NFS grants an exclusive lock only on a file that is open for writing.
        with (root / LOCK).open("r+b" if os.access(root / LOCK, os.W_OK) else "rb") as file:
            locked = _lock(file.fileno(), fcntl.LOCK_EX, patience=0.06)
    except OSError:
        return False
    return locked is False or any(
        _pulse_decides(path, locked) and _age(path) < 15 * BEAT_SECONDS
        for path in _pulse_files(root)
    )


def read_pulse(root: Path) -> dict[str, Any]:
    """The latest one."""
    return max(map(_read, _pulse_files(root)), key=lambda pulse: pulse.get("time", 0), default={})


def _pulse_files(root: Path) -> list[Path]:
    return list((root / PRIVATE).glob("pulse*.json"))


def _read(path: Path) -> dict[str, Any]:
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}


def _age(path: Path) -> float:
    return time.time() - _read(path).get("time", 0)


def _lock(descriptor: int, mode: int, patience: float) -> bool | None:
    """Whether we got the lock; None if the file system has no locks."""
    deadline = time.monotonic() + patience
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


def _pulse_decides(path: Path, locked: bool | None) -> bool:
    pulse = _read(path)
    return pulse.get("alive", False) and (locked is None or pulse["host"] != os.uname().nodename)


def _any_goes_on(paths: list[Path]) -> bool:
    # Watching for a change needs no agreement between the hosts' clocks.
    first = {path: _read(path) for path in paths if _age(path) < 3600}
    deadline = time.monotonic() + _BEATS_TO_WAIT * BEAT_SECONDS
    while first and time.monotonic() < deadline:
        time.sleep(BEAT_SECONDS / 10)
        if any((now := _read(path)) != then and now.get("alive") for path, then in first.items()):
            return True
    return False
