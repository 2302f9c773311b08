"""Where a table comes from: its file, its settings, and how messages refer to them."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from sthpc._text import shortened
from sthpc.errors import InputError, SthpcWarning

WHITESPACE = "whitespace"


@dataclass(frozen=True)
class TableFormat:
    """How a file is written. Each field is a key in the table's section; None means detect."""

    encoding: str | None = None
    delimiter: str | None = None  # one character, or "whitespace"
    decimal: str | None = None  # "." or ","
    header_row: int | None = None  # 1-based line of the header; 0 for no header
    sheet: str | None = None
    layer: str | None = None
    missing: tuple[str | float, ...] = ()  # further spellings or codes for a missing value
    date_format: str | None = None  # strptime, or "excel" for serial day numbers
    censored: str | None = None  # what <0.5 stands for: "half", "limit" or "drop"


# It is told a table's name, one of its columns, and how many values there were under a limit.
CensoredCounter = Callable[[str, str, int], None]


@dataclass(frozen=True)
class Source:
    path: Path | str  # the file, or what messages call a DataFrame
    options: TableFormat
    section: str
    row_name: str = "line"
    delimiter: str | None = None
    encoding_is_guessed: bool = False
    censored_counter: CensoredCounter | None = None

    is_file: ClassVar[bool] = True

    @property
    def favors_decimal_point(self) -> bool:
        """Such tables come from programs and regions that use one."""
        return self.delimiter in (",", WHITESPACE) or not self.is_file

    @property
    def holds_weights(self) -> bool:
        return self.section.startswith("weights")

    def setting(self, name: str) -> str:
        # The tables of STARIMA's inputs are read with the settings of [data].
        is_shared = self.section.startswith("inputs.") and name != "path"
        return f"data.{name}" if is_shared else f"{self.section}.{name}"

    def count_censored(self, column: str, count: int) -> None:
        if self.censored_counter:
            self.censored_counter(self._place(None), column, count)

    def error(self, message: str, row: int | None = None) -> InputError:
        return InputError(f"{self._place(row)}: {message}")

    def no_data(self) -> InputError:
        return self.error("there are no rows of data. Check that this is the complete file.")

    def warn(self, message: str, row: int | None = None) -> None:
        warnings.warn(f"{self._place(row)}: {message}", SthpcWarning, stacklevel=2)

    def check_options(self) -> None:
        delimiter = self.options.delimiter
        header_row = self.options.header_row
        if delimiter not in (None, WHITESPACE) and (len(delimiter) != 1 or delimiter in '"\r\n\0'):
            raise self._bad_option("delimiter", 'one character, such as ";", or "whitespace"')
        if self.options.decimal not in (None, ".", ","):
            raise self._bad_option("decimal", '"." or ","')
        if header_row is not None and header_row < 0:
            raise self._bad_option("header_row", "the header's line number, or 0 for no header")

    def _bad_option(self, name: str, allowed: str) -> InputError:
        given = getattr(self.options, name)
        return self.error(f"{self.setting(name)} is {given!r}. It must be {allowed}.")

    def _place(self, row: int | None) -> str:
        return str(self.path) if row is None else f"{self.path}, {self.row_name} {row}"


def key_of_frame(section: str) -> str:
    """Such as data.table. An entry of a list of frames, such as weights.tables.1, is one itself."""
    return section if ".tables." in section else f"{section}.table"


def quoted(text: str, limit: int = 60) -> str:
    """A cell or a name as messages show it."""
    return repr(shortened(text, limit))
