"""Writing files so that a crash leaves the old one or the new one, and checking them later."""

import errno
import os
import uuid
import zlib
from collections.abc import Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple

_flushers = ThreadPoolExecutor(16)


class Receipt(NamedTuple):
    """A file as it was written: its bytes, CRC-32 and modification time in nanoseconds."""

    size: int
    checksum: int
    modified: int


def write_durably(root: Path, scratch: Path, contents: Mapping[str, bytes]) -> dict[str, Receipt]:
    """Once this returns, the files survive a power cut. `scratch` is on the same file system."""
    receipts = {}
    folders = set()
    temporary = {name: scratch / uuid.uuid4().hex for name in contents}
    try:
        for name, content in contents.items():
            temporary[name].write_bytes(content)
            modified = temporary[name].stat().st_mtime_ns
            receipts[name] = Receipt(len(content), zlib.crc32(content), modified)
        flush_all(temporary.values())
        for name in contents:
            folders |= _make_folders((root / name).parent)
            temporary.pop(name).replace(root / name)
    finally:
        for path in temporary.values():
            path.unlink(missing_ok=True)
    flush_all(folders)
    return receipts


def _make_folders(folder: Path) -> set[Path]:
    """Create a folder if need be; return it, with those above it that gained an entry."""
    if folder.is_dir():
        return {folder}
    changed = _make_folders(folder.parent)
    folder.mkdir(exist_ok=True)
    return changed | {folder}


def flush_all(paths: Collection[Path]) -> None:
    """Flushes that wait side by side share the file system's commits."""
    if len(paths) < 4:
        for path in paths:
            flush(path)
    else:
        list(_flushers.map(flush, paths))


def flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some cannot flush a folder
            raise
    finally:
        os.close(descriptor)


class Verify(Enum):
    """How closely files are compared with their receipts. Sizes always are."""

    SIZES = auto()
    MODIFIED = auto()  # also the checksums of files whose modification time has changed
    ALL = auto()  # every checksum


def fault_of(path: Path, receipt: Receipt, verify: Verify) -> str | None:
    """Whether the file is "missing" or "damaged"; None if it is whole."""
    try:
        found = path.stat()
        if found.st_size != receipt.size:
            return "damaged"
        modified = found.st_mtime_ns != receipt.modified
        if verify is Verify.ALL or (modified and verify is Verify.MODIFIED):
            return None if zlib.crc32(path.read_bytes()) == receipt.checksum else "damaged"
    except (FileNotFoundError, NotADirectoryError):
        return "missing"
    except OSError as error:
        if error.errno == errno.EIO:
            return "damaged"
        raise
    return None


def is_full_disk(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
