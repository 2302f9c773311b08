"""Where compiled kernels are kept: in the user's cache, and in the folder that a run shares.

The second serves nodes whose homes are apart, full or read-only. A file's name says all that its
code depends on, and it appears whole or not at all, so any number of hosts may write at once.
"""

import hashlib
import os
import sys
import uuid
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import llvmlite
import numba
import numpy as np
from numba.core.registry import cpu_target

from sthpc._host import current_host

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_ADVICE = "Set NUMBA_CACHE_DIR to a folder with room, or each run compiles them again."


def kernel_name(function: str, source_digest: str) -> str:
    """The start of the names of a kernel's files, of which it has one for each signature."""
    return f"{function.removeprefix('sthpc.methods.')}-{source_digest}"


def is_cached(kernel: str) -> bool:
    """Whether the user's cache has it for this CPU type, with any signature."""
    with suppress(OSError):
        if root := users_cache():
            return any((root / _cpu_type()).glob(f"{kernel}-*.kernel"))
    return False


@dataclass(frozen=True)
class CacheEntry:
    """The code of one kernel, for one signature. No fault of a disk is raised from here."""

    kernel: str
    signature: str

    @property
    def shared_file(self) -> Path | None:
        folder = current_host().shared_folder
        return folder / f"{_cpu_type()}-{self._name}" if folder else None

    def read(self) -> bytes | None:
        root = users_cache()
        if root and (code := self._read_from(root)):
            return code
        if code := self._read_shared():
            self._keep(code)
        return code

    def write(self, code: bytes) -> None:
        self._keep(code)
        if file := self.shared_file:
            with suppress(OSError):  # the run will meet what is wrong with its store, and say so
                _write_whole(file, self._checksum(code) + code, mode=0o600)

    @property
    def _name(self) -> str:
        return f"{self.kernel}-{_short_digest(self.signature)}.kernel"

    def _read_from(self, root: Path) -> bytes | None:
        file = root / _cpu_type() / self._name
        try:
            code = self._checked(file.read_bytes())
        except OSError:  # if it is more than missing, keeping the new code will fail and say so
            return None
        if not code:
            _warn_once(f"The kernel cache {root} has a damaged file, which is not used.")
        return code

    def _read_shared(self) -> bytes | None:
        if not (file := self.shared_file):
            return None
        with suppress(OSError), file.open("rb") as stream:
            # Loading runs it, and the user's group may be able to write to the store.
            if os.fstat(stream.fileno()).st_uid == os.geteuid():
                return self._checked(stream.read())
        return None

    def _keep(self, code: bytes) -> None:
        if not (root := users_cache()):
            _warn_once(f"Compiled kernels cannot be kept, for lack of a home folder. {_ADVICE}")
            return
        folder = root / _cpu_type()
        try:
            folder.mkdir(parents=True, exist_ok=True)
            _write_whole(folder / self._name, self._checksum(code) + code, mode=0o644)
        except OSError as error:
            _warn_once(f"Compiled kernels cannot be kept in {root}: {error.strerror}. {_ADVICE}")

    def _checksum(self, code: bytes) -> bytes:
        """With the name, so that a file that was copied to a wrong place fails too."""
        return hashlib.sha256(f"{_cpu_type()}/{self._name}".encode() + code).digest()

    def _checked(self, content: bytes) -> bytes | None:
        code = content[_CHECKSUM_BYTES:]
        return code if content[:_CHECKSUM_BYTES] == self._checksum(code) else None


def users_cache() -> Path | None:
    if chosen := os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME"):
        return Path(chosen, "sthpc")
    try:
        return Path.home() / ".cache" / "sthpc"
    except RuntimeError:  # a container's user may have no home
        return None


@cache
def _cpu_type() -> str:
    """The CPU's name, with a digest of its instruction sets and of the compiler."""
    system, cpu, features = cpu_target.target_context.codegen().magic_tuple()
    settings = vars(numba.config)
    options = [settings[name] for name in ("OPT", "BOUNDSCHECK")]
    versions = [package.__version__ for package in (numba, llvmlite, np)]
    python = sys.implementation.cache_tag, sys.abiflags
    return f"{cpu}-{_short_digest(repr((system, features, options, versions, python)))}"


def _short_digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _write_whole(file: Path, content: bytes, mode: int) -> None:
    """Not flushed: the checksum finds a file that a power cut has torn."""
    unfinished = file.with_name(f"{uuid.uuid4().hex}.tmp")
    try:
        with os.fdopen(os.open(unfinished, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as to:
            to.write(content)
        unfinished.replace(file)
    finally:
        unfinished.unlink(missing_ok=True)


@cache
def _warn_once(message: str) -> None:
    current_host().warn(message)
