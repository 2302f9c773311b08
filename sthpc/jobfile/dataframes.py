"""The DataFrames of a job that is given in Python.

Each is taken out of the settings, and a line of text that describes its content takes its place.
So settings stay plain data, which sweeps copy, compare and store.
"""

import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import PlainValidator

from sthpc.errors import InputError

if TYPE_CHECKING:
    from sthpc.io.tables.dataframe import DataFrameContent


def _check_description(value: Any) -> str:
    if isinstance(value, str) and value.startswith("DataFrame "):
        return value
    if isinstance(value, str):
        raise ValueError("takes a pandas DataFrame, in Python only. To name a file, use path")
    raise ValueError("takes a pandas DataFrame, in Python only. Make one, or name a file as path")


DescribedFrame = Annotated[str, PlainValidator(_check_description)]


class DataFrames:
    """`contents` holds them by description."""

    def __init__(self) -> None:
        self.contents: dict[str, DataFrameContent] = {}
        self._descriptions: dict[int, str] = {}

    def taken_from(self, settings: Any, key: str = "") -> Any:
        """A copy of the settings at a dotted key, with a description in each frame's place."""
        if isinstance(settings, Mapping):
            return {
                name: self.taken_from(value, f"{key}.{name}" if key else str(name))
                for name, value in settings.items()
            }
        if isinstance(settings, list | tuple):
            return [self.taken_from(value, key) for value in settings]
        # Whoever has a frame has imported pandas; other jobs need not wait for that.
        pandas = sys.modules.get("pandas")
        if pandas and isinstance(settings, pandas.DataFrame):
            _check_key(key)
            return self._add(settings)
        return settings

    def _add(self, frame: Any) -> str:
        from sthpc.io.tables.dataframe import DataFrameContent

        if id(frame) not in self._descriptions:
            content = DataFrameContent(frame)
            self.contents[content.description] = content
            self._descriptions[id(frame)] = content.description
        return self._descriptions[id(frame)]


def _check_key(key: str) -> None:
    *section, name = [part for part in key.split(".") if not part.isdecimal()] or [key]
    if name in ("table", "tables"):
        return
    if name in ("path", "paths"):
        instead = ".".join([*section, name.replace("path", "table")])
        raise InputError(f"job: {key} names a file. Give a DataFrame as {instead}.")
    if name in ("data", "points", "sites", "edges", "polygons"):
        raise InputError(f'job: {key} holds settings. Give its DataFrame as {{"table": frame}}.')
    raise InputError(f"job: {key} cannot be a DataFrame. Only `table` takes one, as in data.table.")
