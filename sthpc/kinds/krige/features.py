"""Which of the columns that a `KrigingRegressor` is given is which."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sthpc.errors import InputError
from sthpc.kinds.inputs.axis_names import Pair, axis_name, coordinate_pairs
from sthpc.kinds.krige.settings import Settings
from sthpc.methods.arrays import Floats

VALUE = "y_values"  # the column for fit's y, which must not pass for the coordinate


@dataclass(frozen=True)
class Features:
    """`names` are those of the columns in use, in an array's order; the `axes` come first.

    `width` counts all the columns of the table that was fitted, and `columns` names them. Where
    `is_left_to_the_job`, the job finds the coordinates by name, and takes degrees as degrees.
    """

    names: tuple[str, ...]
    axes: tuple[str, ...]
    columns: tuple[str, ...]
    is_named: bool
    is_left_to_the_job: bool

    @classmethod
    def of(cls, table: Any, settings: Settings) -> "Features":
        data = settings.data
        time = [data.time] if data.time else []
        others = [*time, *filter(None, [data.site]), *settings.trend.columns]
        x, y = data.x, data.y
        columns = _names_of(table)
        pairs: list[Pair] = []
        if columns and not (data.model_fields_set & {"x", "y"} or {x, y} <= set(columns)):
            pairs = coordinate_pairs(columns)
            spare = [name for name in columns if name not in others]
            if len(pairs) == 1:
                x, y = pairs[0]
            elif len(spare) == 2:  # such as frame[["across", "along"]]
                x, y = spare[::-1] if _is_northing(spare[0]) else spare
        names = tuple(dict.fromkeys([x, y, *others]))
        return cls(names, (x, y, *time), columns or names, bool(columns), len(pairs) == 1)

    @property
    def width(self) -> int:
        return len(self.columns)

    def as_data(self) -> dict[str, str]:
        return {} if self.is_left_to_the_job else {"x": self.axes[0], "y": self.axes[1]}

    def frame(self, table: Any, wanted: Sequence[str]) -> pd.DataFrame:
        """A new frame of these columns of a DataFrame, an array or a list of rows."""
        wanted = list(dict.fromkeys(wanted))
        columns = _names_of(table)
        lacking = [name for name in wanted if name not in columns]
        if not lacking:
            return table[wanted].copy()
        if columns and self.is_named:
            raise InputError(
                f"X has no column {lacking[0]!r}; it has {', '.join(columns)}. Rename one, or say "
                'which are the coordinates, as in data={"x": "east", "y": "north"}.'
            )
        if np.ndim(table) != 2 or np.shape(table)[1] != self.width:
            raise InputError(
                f"X needs a row of ({', '.join(self.columns)}) for each place, but its shape is "
                f"{np.shape(table)}. Further columns must be named in their order, as in "
                'data={"time": "day"} or trend={"covariates": ["height"]}.'
            )
        return pd.DataFrame(table).set_axis(list(self.columns), axis=1)[wanted].copy()


def _is_northing(name: str) -> bool:
    named = axis_name(name)
    return bool(named and named.axis == "y")


def _names_of(table: Any) -> tuple[str, ...]:
    """Of a DataFrame whose columns have names; otherwise none."""
    columns = tuple(table.columns) if isinstance(table, pd.DataFrame) else ()
    return columns if all(isinstance(name, str) for name in columns) else ()


def as_values(y: Any, count: int) -> Floats:
    if np.shape(y) not in ((count,), (count, 1)):
        raise InputError(
            f"y needs a value for each of the {count:,} rows of X, but its shape is {np.shape(y)}."
        )
    try:
        return pd.DataFrame(y).iloc[:, 0].to_numpy(np.float64, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"y must hold numbers, with NaN for a gap ({error}).") from None
