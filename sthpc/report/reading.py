"""Opening a store's results."""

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
from sthpc.engine.store.status import read_status, require_store, root_metadata
from sthpc.errors import InputError, SthpcError


class StoreReader:
    """A store, checked once, whose groups are each opened once. Values are read on demand."""

    def __init__(self, path: Path) -> None:
        require_store(path)
        read_manifest(path)  # it refuses a newer release's store
        metadata = root_metadata(path)
        self.path = path
        self.attributes: dict[str, Any] = metadata.get("attributes", {})
        if not self.attributes:
            raise InputError(f"{path} holds no results yet. Run its job again.")
        nodes = (metadata.get("consolidated_metadata") or {}).get("metadata", {})
        self.groups = [
            name for name, node in nodes.items() if node["node_type"] == "group" and name != PRIVATE
        ]
        self._opened: dict[str | None, xr.Dataset] = {}

    @property
    def kind(self) -> str:
        return self.attributes["kind"]

    @property
    def settings(self) -> dict[str, Any]:
        """With the defaults, and with what the job fitted or chose."""
        return self.attributes["resolved_settings"]

    @property
    def is_sweep(self) -> bool:
        return "sweep" in self.attributes["settings"]

    @property
    def results(self) -> xr.Dataset:
        return self.group(None)

    def group(self, name: str | None) -> xr.Dataset:
        """Without Dask. With no `name`, the main results."""
        if name not in self._opened:
            self._opened[name] = self.open(name, chunks=None)
        return self._opened[name]

    def open(self, group: str | None, **options: Any) -> xr.Dataset:
        """A new dataset. The `options` are those of `xarray.open_zarr`."""
        group = group and group.strip("/")
        if group and group not in self.groups:
            present = ", ".join(self.groups[:30]) or "none"
            raise InputError(f"{self.path} has no group {group!r}. It has: {present}.")
        # An absolute path still leads to the store after a change of directory.
        folder = LocalStore(self.path.absolute(), read_only=True)
        results = xr.open_zarr(folder, group=group, **options)
        if not (results.variables or group):
            raise InputError(
                f"{self.path} was being laid out when its run ended. Run its job again."
            )
        return with_object_labels(results)


def with_object_labels(results: xr.Dataset) -> xr.Dataset:
    """On labels of NumPy's own string type, xarray's idxmin and where fail."""
    labels = {
        name: coordinate.astype(object)
        for name, coordinate in results.coords.items()
        if coordinate.dtype.kind == "T"
    }
    return results.assign_coords(labels)


def open_results(store: Path, group: str | None = None) -> xr.Dataset:
    """Backed by Dask, for the user."""
    results = StoreReader(store).open(group)
    for variable in results.variables.values():
        variable.encoding.pop("shards", None)  # `to_zarr` refuses to write a shard in parts
    return results


@contextmanager
def explaining_damage(store: Path) -> Iterator[None]:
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
    """Of one label along a dimension. A date at midnight has no hour, and a month no day."""
    if label.dtype.kind != "M" or label.dtype == "M8[M]":
        return str(label)
    return str(label.astype("M8[s]")).removesuffix("T00:00:00").replace("T", " ")
