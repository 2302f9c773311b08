"""Packs: files to which a worker appends what is needed only for a while.

A tile's blocks wait in one until their shard is written, and a temporary result until the job is
complete. So saving a task makes no new file, which is what costs time on Lustre and NFS. Whatever
lies in a pack ends in its own CRC-32C.
"""

import errno
from collections import Counter
from collections.abc import Container, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from sthpc.engine.store.files import append_durably
from sthpc.engine.store.layout import PACKS
from sthpc.engine.store.zarr_format import has_right_checksum

# The number of the pack that each of this process's writers is filling.
_filling: Counter[str] = Counter()


class Extent(NamedTuple):
    """A stretch of a pack."""

    pack: str
    offset: int
    size: int


def pack_size_for(store_size: float) -> int:
    """A pack is removed whole, so small ones save room, and large ones save files."""
    return int(min(max(store_size / 8, 2**22), 2**26))


def append(root: Path, writer: str, pieces: Sequence[bytes], pack_size: int) -> list[Extent]:
    """Durably. Once a pack has reached `pack_size`, its writer goes on to a new one."""
    if not pieces:
        return []
    pack = f"{writer}-{_filling[writer]}"
    offset = append_durably(root / PACKS / pack, pieces)
    extents = []
    for piece in pieces:
        extents.append(Extent(pack, offset, len(piece)))
        offset += len(piece)
    if offset >= pack_size:
        _filling[writer] += 1
    return extents


def read(root: Path, extent: Extent) -> bytes:
    path = root / PACKS / extent.pack
    with path.open("rb") as file:
        file.seek(extent.offset)
        piece = file.read(extent.size)
    if len(piece) < extent.size or not has_right_checksum(piece):
        raise OSError(errno.EIO, "Saved work is damaged", str(path))
    return piece


def is_whole(root: Path, extent: Extent) -> bool:
    try:
        read(root, extent)
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.EIO):
            raise
        return False
    return True


def sizes(root: Path) -> dict[str, int]:
    found = {}
    for path in (root / PACKS).glob("*"):
        with suppress(FileNotFoundError):  # a live run has just removed it
            found[path.name] = path.stat().st_size
    return found


def remove_except(root: Path, kept: Container[str]) -> None:
    for path in (root / PACKS).glob("*"):
        if path.name not in kept:
            path.unlink(missing_ok=True)


class SpentPacks:
    """Removes each pack that is full and of no more use, so that a map is not on disk twice."""

    def __init__(self, root: Path, pack_size: int) -> None:
        self._folder = root / PACKS
        self._pack_size = pack_size
        self._spent: Counter[str] = Counter()

    def spend(self, extents: Iterable[Extent]) -> None:
        for pack, _, size in extents:
            self._spent[pack] += size
            with suppress(OSError):
                is_full = self._spent[pack] >= self._pack_size
                if is_full and self._spent[pack] == (self._folder / pack).stat().st_size:
                    (self._folder / pack).unlink()
