"""Files that appear whole or not at all."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sthpc.errors import InputError


@contextmanager
def drafted(path: Path, overwrite: bool) -> Iterator[Path]:
    """A path to write to. It, and whatever is written beside it, then moves beside `path`."""
    try:
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists. Name another file, or add --overwrite.")
        folder = Path(tempfile.mkdtemp(prefix=".sthpc-", dir=path.parent))
        try:
            yield folder / path.name
            moves = {draft: path.with_name(draft.name) for draft in folder.iterdir()}
            if taken := [final for final in moves.values() if final.exists() and not overwrite]:
                raise InputError(f"{taken[0]} exists. Name another file, or add --overwrite.")
            for draft, final in moves.items():
                draft.replace(final)
        finally:
            shutil.rmtree(folder, ignore_errors=True)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Name another file."
        ) from None
