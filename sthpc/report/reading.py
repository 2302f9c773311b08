"""Opening a store's results."""

import json
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from zarr.storage import LocalStore

from sthpc.engine.store.layout import COMPLETE, PRIVATE
from sthpc.engine.store.manifest import read_manifest
from sthpc.engine.store.status import read_status, require_store, root_attributes
from sthpc.errors import InputError, SthpcError


def open_results(store: Path, group: str | None = None, **options: Any) -> xr.Dataset:
    require_store(store)
    read_manifest(store)  # it refuses a newer release's store
    if not root_attributes(store):
        raise InputError(f"{store} holds no results yet. Run its job again.")
    if group and not has_group(store, group := group.strip("/")):
        raise InputError(
            f"{store} has no group {group!r}. It has: {', '.join(_groups(store)[:30]) or 'none'}."
        )
    # An absolute path still leads to the store after a change of directory.
    results = xr.open_zarr(LocalStore(store.absolute(), read_only=True), group=group, **options)
    if not (results.variables or group):
        raise InputError(f"{store} was being laid out when its run ended. Run its job again.")
    # On labels of NumPy's own string type, xarray's idxmin and where fail.
    labels = {name: c.astype(object) for name, c in results.coords.items() if c.dtype.kind == "T"}
    return results.assign_coords(labels)


@contextmanager
def reading(store: Path) -> Iterator[None]:
    """A damaged chunk shows only when it is read."""
    try:
        yield
    except (ValueError, RuntimeError) as error:
        files = (frame.filename for frame in traceback.extract_tb(error.__traceback__))
        if not any("zarr" in Path(file).parts for file in files):
            raise
        raise SthpcError(
            f"{store} cannot be read ({error}). Check it with `sthpc status --verify`."
        ) from None


def read(store: Path, group: str | None = None) -> xr.Dataset:
    """Lazily, but without Dask."""
    return open_results(store, group, chunks=None)


def has_group(store: Path, group: str) -> bool:
    return group in _groups(store)


def _groups(store: Path) -> list[str]:
    nodes = json.loads((store / "zarr.json").read_bytes()).get("consolidated_metadata") or {}
    return [
        n
        for n, node in nodes.get("metadata", {}).items()
        if node["node_type"] == "group" and n != PRIVATE
    ]


def unfinished_note(store: Path) -> str | None:
    status = read_status(store)
    if status.state == COMPLETE:
        return None
    if status.state == "damaged":
        return f"{store} has missing or damaged parts. Run its job again to mend them."
    return (
        f"{store} is unfinished ({status.state}, {status.tasks_done:,} of {status.tasks_total:,} "
        "tasks done): values that are not computed yet read as NaN."
    )


def label_text(label: np.ndarray) -> str:
    """Of one label along a dimension. A date at midnight has no hour."""
    if label.dtype.kind != "M":
        return str(label)
    return str(label.astype("M8[s]")).removesuffix("T00:00:00").replace("T", " ")
