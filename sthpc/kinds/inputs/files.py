"""The files and DataFrames that a job names: found, read and checksummed."""

import hashlib
import os
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from sthpc.errors import InputError, SthpcWarning
from sthpc.io.source import TableFormat, key_of_frame
from sthpc.io.tables.reader import read_table
from sthpc.io.tables.table import Table
from sthpc.jobfile.dataframes import DataFrames
from sthpc.jobfile.schema import Section, suggestion
from sthpc.jobfile.sections import TableFile

Value = TypeVar("Value")


class Inputs:
    """The cases of a sweep share one, so that each file is read once.

    A job that came as a dict has `frames`.
    `checksums` and the readers' `remarks` are those of the job being planned.
    """

    def __init__(self, folder: Path, source: str, frames: DataFrames | None = None) -> None:
        self.source = source
        self._folder = folder
        self._frames = frames
        self._remembered: dict[str, tuple[Any, dict[str, str], list[str]]] = {}
        self.begin_job()

    def begin_job(self) -> None:
        self.checksums: dict[str, str] = {}
        self.remarks: list[str] = []

    def once(self, identity: object, read: Callable[[], Value]) -> Value:
        """The result of `read`, which is called only for an `identity` that is new."""
        if (key := repr(_as_plain(identity))) not in self._remembered:
            outer_checksums = self.checksums
            outer_remarks = self.remarks
            self.begin_job()
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", SthpcWarning)
                value = read()
            self.remarks += [str(w.message) for w in caught if w.category is SthpcWarning]
            self._remembered[key] = value, self.checksums, self.remarks
            self.checksums = outer_checksums
            self.remarks = outer_remarks
        value, checksums, remarks = self._remembered[key]
        self.checksums |= checksums
        self.remarks = list(dict.fromkeys(self.remarks + remarks))
        return value

    def locate(self, written: str, key: str) -> Path:
        """The file that `key` names. Its checksum goes into the store."""
        path = self.find(written, key)
        self.checksums[key] = self.once(path, partial(checksum, path))
        return path

    def find(self, written: str, key: str) -> Path:
        for spelling in (written, written.replace("\\", "/")):
            path = self._folder / os.path.expanduser(spelling)  # noqa: PTH111 - this one cannot fail
            if os.path.exists(path):  # noqa: PTH110
                return path
        beside = () if "\0" in written else path.parent.glob(f"*{path.suffix}")
        hint = suggestion(path.name, (file.name for file in beside))
        start = "the job file" if self._frames is None else "the working directory"
        hint = hint or f"Paths are relative to {start}."
        raise self.error(f"{key} names {path}, which does not exist. {hint}")

    def table(self, file: TableFile, section: str, columns: Sequence[str]) -> Table:
        """`columns` are some that the job will ask for. They help to find a file's header."""
        keys = TableFile.model_fields.keys() - {"path", "table", "missing"}
        options = TableFormat(**file.model_dump(include=keys), missing=tuple(file.missing or ()))
        if file.path:
            return read_table(self.locate(file.path, f"{section}.path"), options, section, columns)
        if not self._frames or file.table not in self._frames.contents:
            raise self.error(
                f"{key_of_frame(section)} only describes a DataFrame, since no store keeps one. "
                "In Python, put the frame itself there; or name a file as path."
            )
        frame = self._frames.contents[file.table]
        self.checksums[key_of_frame(section)] = frame.checksum
        return frame.table(options, section)

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.source}: {problem}")


def _as_plain(identity: object) -> object:
    """A section's own repr is slow enough to show in a sweep of a thousand cases."""
    if isinstance(identity, Section):
        return type(identity), _as_plain(tuple(vars(identity).values()))
    return tuple(map(_as_plain, identity)) if isinstance(identity, tuple) else identity


def checksum(path: Path) -> str:
    """The SHA-256 of a file, or of the names and contents of a folder's files."""
    if path.is_dir():
        files = sorted(file for file in path.rglob("*") if file.is_file())
        listing = "".join(f"{checksum(file)} {file.relative_to(path)}\n" for file in files)
        return hashlib.sha256(os.fsencode(listing)).hexdigest()
    if not path.is_file():
        raise InputError(f"{path} is not a regular file. Save the data to one, and name that.")
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
