"""Time as numbers: those of the file, or dates counted from the first sample."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Literal

import numpy as np

from sthpc.engine.results import Variable
from sthpc.errors import InputError
from sthpc.io.tables.table import Table
from sthpc.methods.arrays import Floats

TimeUnit = Literal["hours", "days", "months"]
_SECONDS = {"hours": 3600, "days": 86400}
_DATES = {"units": "seconds since 1970-01-01", "calendar": "proleptic_gregorian"}


@dataclass(frozen=True)
class Clock:
    """Without a `unit`, times are plain numbers. A date belongs to the whole of its month."""

    column: str
    unit: str | None = None
    origin: str = ""

    @classmethod
    def of(cls, table: Table, column: str, key: str, unit: str | None) -> "Clock":
        """Dates count in days, unless each is the start of a month."""
        if not table.holds_dates(column, key):
            if unit:
                raise InputError(
                    f"{table.path}: {column} holds plain numbers, which have no time_unit. Remove "
                    "that, or set date_format if they are dates."
                )
            return cls(column)
        dates = table.dates(column, key)
        if not len(dates := dates[~np.isnat(dates)]):
            raise InputError(f"{table.path}: {column} has no dates. Check {key}.")
        unit = unit or ("months" if (dates == dates.astype("M8[M]")).all() else "days")
        return cls(column, unit, str(dates.min().astype("M8[M]" if unit == "months" else "M8[D]")))

    def read(self, table: Table, key: str) -> Floats:
        if self.unit:
            return self.count(table.dates(self.column, key))
        return table.numbers(self.column, key)

    def parse(self, written: str | float, key: str) -> float:
        """A time in a job file."""
        if not self.unit:
            if isinstance(written, str):
                raise InputError(f"{key} should be a number, as {self.column} is, not {written}.")
            return written
        try:
            text = str(written)
            moment = datetime.fromisoformat(f"{text}-01" if len(text) == len("2005-01") else text)
        except ValueError:
            raise InputError(
                f'{key} should be a date such as "2005-01-31", not {written}.'
            ) from None
        moment = moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
        return float(self.count(np.array([moment], "M8[s]"))[0])

    def count(self, dates: np.ndarray) -> Floats:
        origin = np.datetime64(self.origin)
        if self.unit == "months":
            return (dates.astype("M8[M]") - origin) / np.timedelta64(1, "M")
        return (dates - origin) / np.timedelta64(1, "s") / _SECONDS[str(self.unit)]

    def snapped(self, times: Floats) -> Floats:
        """To whole seconds, so that steps of a 24th of a day land on the samples' own times."""
        return self.count(self.dates(times)) if self.unit else times

    def dates(self, times: Floats) -> np.ndarray:
        months = self.unit == "months"
        steps = np.rint(np.nan_to_num(times) * _SECONDS.get(str(self.unit), 1)).astype(np.int64)
        dates = np.datetime64(self.origin) + steps.astype("m8[M]" if months else "m8[s]")
        return np.where(np.isnan(times), np.datetime64("NaT", "s"), dates.astype("M8[s]"))

    def variable(self, times: Any, dimensions: tuple[str, ...]) -> Variable:
        """It opens as dates, if it stands for some."""
        times = np.asarray(times, np.float64)
        if not self.unit:
            return Variable(times, dimensions, {"long_name": self.column})
        seconds = (self.dates(times) - np.datetime64(0, "s")) / np.timedelta64(1, "s")
        return Variable(seconds, dimensions, {"long_name": self.column} | _DATES)

    def text(self, time: float) -> str:
        if not self.unit or math.isnan(time):
            return f"{time:.8g}"
        text = str(self.dates(np.array(time))).removesuffix("T00:00:00")
        return text.removesuffix("-01") if self.unit == "months" else text

    def span_text(self, times: Floats) -> str:
        return f"{self.text(times.min())} to {self.text(times.max())}"

    @property
    def lag_attributes(self) -> dict[str, str]:
        # Not `units`, which would make xarray turn the lags into time spans.
        return {"long_name": f"time lag ({self.unit or self.column})"}
