"""Writing files so that a crash leaves the old one or the new one, and checking them later."""

import errno
import os
import uuid
import zlib
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple, TypeVar

# A file's bytes: whole, or in pieces that can be gone through again and again.
Content = bytes | Iterable[bytes]
Item = TypeVar("Item")
Answer = TypeVar("Answer")

FILE_THREADS = 16
_threads = ThreadPoolExecutor(FILE_THREADS)
_BYTES_READ_AT_ONCE = 2**22


class Receipt(NamedTuple):
    """A file as it was written: its bytes, CRC-32 and modification time in nanoseconds."""

    size: int
    checksum: int
    modified: int


def write_durably(root: Path, permit: Path, contents: Mapping[str, Content]) -> dict[str, Receipt]:
    """Once this returns, the files survive a power cut. Nothing is written once `permit` is gone.

    Each file is drafted in its own folder, since Lustre and NFS are slow to rename across folders.
    """
    if not contents:
        return {}
    permit.stat()
    receipts = {}
    folders = set()
    drafts: dict[str, Path] = {}
    try:
        for name, content in contents.items():
            folder = (root / name).parent
            if folder not in folders:
                folders |= _make_folders(folder)
            drafts[name] = folder / f".{uuid.uuid4().hex[:12]}{_draft_suffix(permit)}"
            receipts[name] = _write(drafts[name], content)
        flush_all(drafts.values())
        # Whoever removes the permit after this look goes on to remove the drafts.
        permit.stat()
        for name in contents:
            drafts[name].replace(root / name)
            del drafts[name]
    finally:
        for path in drafts.values():
            path.unlink(missing_ok=True)
    flush_all(folders)
    return receipts


def remove_drafts(root: Path, permits: Collection[Path]) -> None:
    """Those that were being written under these permits."""
    suffixes = tuple(map(_draft_suffix, permits))
    for folder, _, names in os.walk(root) if suffixes else ():
        for name in names:
            if name.endswith(suffixes):
                Path(folder, name).unlink(missing_ok=True)


def _draft_suffix(permit: Path) -> str:
    return f".{permit.name}.draft"


def _write(path: Path, content: Content) -> Receipt:
    checksum = 0
    with path.open("wb") as file:
        for piece in [content] if isinstance(content, bytes) else content:
            file.write(piece)
            checksum = zlib.crc32(piece, checksum)
    written = path.stat()
    return Receipt(written.st_size, checksum, written.st_mtime_ns)


def _make_folders(folder: Path) -> set[Path]:
    """Create a folder if need be; return it, with those above it that gained an entry."""
    if folder.is_dir():
        return {folder}
    changed = _make_folders(folder.parent)
    folder.mkdir(exist_ok=True)
    return changed | {folder}


def side_by_side(action: Callable[[Item], Answer], items: Sequence[Item]) -> list[Answer]:
    """For actions that mostly wait for a file server. The answers are in the items' order."""
    if len(items) < 4:
        return list(map(action, items))
    size = -(-len(items) // (4 * FILE_THREADS))
    batches = [items[start : start + size] for start in range(0, len(items), size)]
    answered = _threads.map(lambda batch: list(map(action, batch)), batches)
    return [answer for answers in answered for answer in answers]


def flush_all(paths: Iterable[Path]) -> None:
    """Flushes that wait side by side share the file system's commits."""
    side_by_side(flush, list(paths))


def append_durably(path: Path, pieces: Iterable[bytes]) -> int:
    """To a file that has no other writer. Returns where the pieces begin."""
    with path.open("ab") as file:
        start = file.tell()
        file.writelines(pieces)
        file.flush()
        os.fsync(file.fileno())
    if start == 0:
        flush(path.parent)
    return start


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
            return None if _checksum_of(path) == receipt.checksum else "damaged"
    except (FileNotFoundError, NotADirectoryError):
        return "missing"
    except OSError as error:
        if error.errno == errno.EIO:
            return "damaged"
        raise
    return None


def _checksum_of(path: Path) -> int:
    checksum = 0
    with path.open("rb") as file:
        while piece := file.read(_BYTES_READ_AT_ONCE):
            checksum = zlib.crc32(piece, checksum)
    return checksum


def is_full_disk(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
