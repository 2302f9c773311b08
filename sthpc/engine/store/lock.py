"""One run at a time on a store.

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

from sthpc.engine.store.layout import LOCK, PULSE
from sthpc.errors import InputError

BEAT_SECONDS = 2.0
_BEATS_TO_WAIT = 5


class Pulse:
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
def hold(root: Path) -> Iterator[Pulse]:
    with (root / LOCK).open("ab") as file:
        locked = _lock(file.fileno(), fcntl.LOCK_EX, patience=0.5)
        if locked is False or (_pulse_decides(root, locked) and _pulse_goes_on(root)):
            owner = read_pulse(root)
            raise InputError(
                f"{root} is in use by a live run (process {owner.get('pid', '?')} on "
                f"{owner.get('host', '?')}). Wait for it, stop it, or write elsewhere with -o."
            )
        pulse, released = Pulse(root / PULSE), threading.Event()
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
        with (root / LOCK).open("rb") as file:
            locked = _lock(file.fileno(), fcntl.LOCK_SH, patience=0)
    except OSError:
        return False
    age = time.time() - read_pulse(root).get("time", 0)
    return locked is False or (_pulse_decides(root, locked) and age < 15 * BEAT_SECONDS)


def read_pulse(root: Path) -> dict[str, Any]:
    try:
        return json.loads((root / PULSE).read_bytes())
    except (OSError, ValueError):
        return {}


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


def _pulse_decides(root: Path, locked: bool | None) -> bool:
    pulse = read_pulse(root)
    return pulse.get("alive", False) and (locked is None or pulse["host"] != os.uname().nodename)


def _pulse_goes_on(root: Path) -> bool:
    # Watching for a change needs no agreement between the hosts' clocks.
    first, deadline = read_pulse(root), time.monotonic() + _BEATS_TO_WAIT * BEAT_SECONDS
    if time.time() - first.get("time", 0) > 3600:
        return False
    while time.monotonic() < deadline:
        time.sleep(BEAT_SECONDS / 10)
        if (latest := read_pulse(root)) != first:
            return bool(latest.get("alive"))
    return False
