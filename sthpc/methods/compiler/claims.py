"""Letting one process make a file while others, on any host, wait for it.

A claim is a file that is created exclusively, which is atomic on NFS and Lustre; their flock may
be missing, or hold on one node only. Its holder keeps rewriting it. Waiters time the silence on
their own clocks, so the hosts' need not agree, and then one of them takes over with the next claim.
"""

import itertools
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_BEAT_SECONDS = 1.0
_SILENT_SECONDS = 15.0  # after which a holder counts as killed or frozen
_LONGEST_WAIT = 300.0  # for one that lives but is stuck, as on a hung home folder
_FIRST_PAUSE = 0.05
_LONGEST_PAUSE = 1.0  # a thousand waiters must not swamp the file server


@contextmanager
def one_at_a_time(product: Path | None) -> Iterator[None]:
    """Enters with the claim to make `product`, or when its holder has finished or failed.

    So the body must look for the product first. The worst that a fault here does is that the
    product is made twice.
    """
    claims: list[Path] = []
    if product:
        with suppress(OSError):
            claims = _claim_or_wait(product)
    if not claims:
        yield
        return
    finished = threading.Event()
    beating = threading.Thread(target=_beat, args=(claims[-1], finished), daemon=True)
    beating.start()
    try:
        yield
    finally:
        finished.set()
        beating.join()
        for claim in claims:
            with suppress(OSError):
                claim.unlink()


def _claim_or_wait(product: Path) -> list[Path]:
    """The abandoned claims and then our own; or none, if there is no more to wait for."""
    claims = []
    for number in itertools.count():
        claims.append(product.with_name(f"{product.name}.claim{number}"))
        with suppress(FileExistsError):
            claims[-1].touch(exist_ok=False)
            return claims
        if not _falls_silent(claims[-1]):
            break
    return []


def _falls_silent(claim: Path) -> bool:
    """Waits until it does, or until it is released."""
    started = heard_at = time.monotonic()
    last_beat = None
    pause = _FIRST_PAUSE
    while time.monotonic() < started + _LONGEST_WAIT:
        try:
            beat = claim.read_bytes()  # NFS answers a stat from its cache, but not an open
        except FileNotFoundError:
            return False
        if beat != last_beat:
            last_beat = beat
            heard_at = time.monotonic()
        elif time.monotonic() > heard_at + _SILENT_SECONDS:
            return True
        time.sleep(pause)
        pause = min(1.2 * pause, _LONGEST_PAUSE)
    return False


def _beat(claim: Path, finished: threading.Event) -> None:
    while not finished.wait(_BEAT_SECONDS):
        # Never created here: whoever took over from a frozen holder may have removed it.
        with suppress(OSError), claim.open("r+b") as stream:
            stream.write(uuid.uuid4().bytes)
