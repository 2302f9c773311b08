"""The files and DataFrames that a job names: found, read and checksummed."""

import hashlib
import os
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from sthpc._text import counted, shortened
from sthpc.errors import InputError, SthpcWarning
from sthpc.io.local import check_local
from sthpc.io.source import TableFormat, key_of_frame
from sthpc.io.tables.reader import read_table
from sthpc.io.tables.table import Table
from sthpc.io.vectors.formats import sidecars
from sthpc.jobfile.dataframes import DataFrames
from sthpc.jobfile.schema import Section, suggestion
from sthpc.jobfile.sections import TableFile

Value = TypeVar("Value")

_CENSORED_FATES = {
    "half": "taken as half the limit",
    "limit": "taken as the limit",
    "drop": "left out",
}


@dataclass
class _Notes:
    """What reading leaves behind. `censored` counts values by table, rule and column."""

    checksums: dict[str, str] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    censored: dict[tuple[str, str, str], int] = field(default_factory=dict)

    def add(self, other: "_Notes") -> None:
        self.checksums |= other.checksums
        self.remarks = list(dict.fromkeys(self.remarks + other.remarks))
        self.censored |= other.censored


class Inputs:
    """The cases of a sweep share one, so that each file is read once.

    A job that came as a dict has `frames`. With `keep_rows`, none of their rows is taken for a
    header or for totals.
    `checksums` and the readers' `remarks` are those of the job being planned.
    """

    def __init__(
        self, folder: Path, source: str, frames: DataFrames | None = None, keep_rows: bool = False
    ) -> None:
        self.source = source
        self.swept_sections: set[str] = set()  # those in which a sweep's cases differ
        self._folder = folder
        self._frames = frames
        self._keep_rows = keep_rows
        self._remembered: dict[str, tuple[Any, _Notes]] = {}
        self.begin_job()

    def begin_job(self, censored: str | None = None) -> None:
        """`censored` is the job's data.censored, which holds for its other tables too."""
        self._censored_rule = censored
        self._notes = _Notes()

    @property
    def checksums(self) -> dict[str, str]:
        return self._notes.checksums

    @property
    def remarks(self) -> list[str]:
        return self._notes.remarks

    @property
    def summary_lines(self) -> dict[str, str]:
        counts: Counter[tuple[str, str]] = Counter()
        for (table, rule, _), count in self._notes.censored.items():
            counts[table, rule] += count
        phrases = [
            f"{counted(count, 'value')} under a detection limit in {table}, {_CENSORED_FATES[rule]}"
            for (table, rule), count in counts.items()
        ]
        return {"Censored": "; ".join(phrases)} if phrases else {}

    def remark(self, warning: str) -> None:
        self._notes.add(_Notes(remarks=[warning]))

    def once(self, identity: object, read: Callable[[], Value]) -> Value:
        """The result of `read`, which is called only for an `identity` that is new."""
        if (key := repr((identity, self._censored_rule))) not in self._remembered:
            outer = self._notes
            self._notes = _Notes()
            value = self._noting_remarks(read)
            self._remembered[key] = value, self._notes
            self._notes = outer
        value, notes = self._remembered[key]
        self._notes.add(notes)
        return value

    def locate(self, written: str, key: str) -> Path:
        """The file that `key` names. Its checksum goes into the store."""
        path = self.find(written, key)
        self.checksums[key] = self.once(path, partial(checksum, path))
        return path

    def find(self, written: str, key: str) -> Path:
        check_local(written, f"{self.source}: {key}")
        for spelling in (written, written.replace("\\", "/")):
            path = self._folder / os.path.expanduser(spelling)  # noqa: PTH111 - this one cannot fail
            if os.path.exists(path):  # noqa: PTH110
                return path
        beside = () if "\0" in written else path.parent.glob(f"*{path.suffix}")
        hint = suggestion(path.name, (file.name for file in beside))
        start = "the job file" if self._frames is None else "the working directory"
        hint = hint or f"Paths are relative to {start}."
        raise self.error(f"{key} names {shortened(str(path), 300)}, which does not exist. {hint}")

    def table(self, file: TableFile, section: str, columns: Sequence[str]) -> Table:
        """`columns` are some that the job will ask for. They help to find a file's header."""
        keys = TableFile.model_fields.keys() - {"path", "table", "missing"}
        options = TableFormat(**file.model_dump(include=keys), missing=tuple(file.missing or ()))
        options = replace(options, censored=file.censored or self._censored_rule)

        def count_censored(table: str, column: str, count: int) -> None:
            self._notes.censored[table, str(options.censored), column] = count

        if file.path:
            path = self.locate(file.path, f"{section}.path")
            return self._noting_remarks(
                lambda: read_table(path, options, section, columns, count_censored)
            )
        if not self._frames or file.table not in self._frames.contents:
            raise self.error(
                f"{key_of_frame(section)} only describes a DataFrame, since no store keeps one. "
                "In Python, put the frame itself there; or name a file as path."
            )
        frame = self._frames.contents[file.table]
        self.checksums[key_of_frame(section)] = frame.checksum
        table = frame.table(options, section, count_censored)
        return table if self._keep_rows else self._noting_remarks(table.data_rows)

    def _noting_remarks(self, read: Callable[[], Value]) -> Value:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SthpcWarning)
            value = read()
        remarks = [str(warning.message) for warning in caught if warning.category is SthpcWarning]
        self._notes.add(_Notes(remarks=remarks))
        return value

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.source}: {problem}")


def _as_plain(identity: object) -> object:
    """A section's own repr is slow enough to show in a sweep of a thousand cases."""
    if isinstance(identity, Section):
        return type(identity), _as_plain(tuple(vars(identity).values()))
    return tuple(map(_as_plain, identity)) if isinstance(identity, tuple) else identity


def checksum(path: Path) -> str:
    """The SHA-256 of a file and any sidecars, or of the names and contents of a folder's files."""
    if path.is_dir():
        files = sorted(file for file in path.rglob("*") if file.is_file())
        listing = "".join(f"{_checksum_of_one(file)} {file.relative_to(path)}\n" for file in files)
        return hashlib.sha256(os.fsencode(listing)).hexdigest()
    if beside := sidecars(path):
        listing = "".join(f"{_checksum_of_one(file)}\n" for file in (path, *beside))
        return hashlib.sha256(listing.encode()).hexdigest()
    return _checksum_of_one(path)


def _checksum_of_one(path: Path) -> str:
    if not path.is_file():
        raise InputError(f"{path} is not a regular file. Save the data to one, and name that.")
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
