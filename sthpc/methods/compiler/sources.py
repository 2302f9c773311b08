"""A digest of all the source that goes into a kernel."""

import hashlib
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path

_IMPORT = re.compile(r"^from (sthpc[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def source_digest(file: Path) -> str:
    """Of a module, and of all that it imports from sthpc.

    A kernel's code holds the kernels that it calls, and the constants that it reads.
    """
    sources = [_source_in(file)]
    seen: set[str] = set()
    for source in sources:  # it grows as the loop goes
        for module in _imports_in(source):
            if module not in seen:
                seen.add(module)
                sources.append(_source_in(file_of(module)))
    return hashlib.sha256(b"".join(sources)).hexdigest()[:16]


@cache
def file_of(module: str) -> Path:
    return Path(__file__).parents[3].joinpath(*module.split(".")).with_suffix(".py")


@cache
def _source_in(file: Path) -> bytes:
    return file.read_bytes() if file.is_file() else b""


def _imports_in(source: bytes) -> Iterator[str]:
    """Each package or module imported from, and each name as if it were a module of that."""
    for origin, names in _IMPORT.findall(source.decode()):
        yield origin
        yield from (f"{origin}.{name}" for name in re.findall(r"\w+", names))
