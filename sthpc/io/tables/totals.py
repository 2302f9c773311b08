"""Find rows of sums or means that no label gives away, by doing the arithmetic.

A sample may equal a sum or a mean by chance, or by the design of a survey. So each match is given
a rough chance of being an accident, and a row goes only if all of them together are very unlikely.
"""

import math
import warnings
from collections.abc import Sequence
from decimal import Decimal
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sthpc.io.source import Source
from sthpc.io.tables.cells import MISSING_SPELLINGS, Cells, row_at
from sthpc.io.tables.dates import is_date
from sthpc.io.tables.layout import Row
from sthpc.io.tables.numbers import numbers_or_nan

Floats = NDArray[np.float64]

_MOST_COLUMNS = 16
_MOST_SUMMARIES = 6  # rows at the end, such as sum, mean, minimum and maximum
_FEWEST_ROWS = 4
_SAMPLED_ROWS = 500
_MOST_CHANCE = 1e-5
_CHANCE_OF_NO_LABEL = 1e-3  # that a row of data is empty where all the others are filled


def total_rows(cells: Sequence[Cells], parts: Sequence[range], source: Source) -> list[range]:
    """The runs of rows that summarize the others, at either end of each part or of the whole."""
    if len(cells) > _MOST_COLUMNS:
        spread = np.linspace(_MOST_COLUMNS // 2, len(cells) - 1, _MOST_COLUMNS // 2).astype(int)
        cells = [*cells[: _MOST_COLUMNS // 2], *(cells[position] for position in spread)]
    if not cells:
        return []
    whole = range(parts[-1].stop)
    # Columns of words have no statistics, and huge numbers overflow. Neither matches anything.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        if len(parts) == 1 and not _may_have_totals(cells, whole, source):
            return []
        values = np.column_stack([numbers_or_nan(column, source) for column in cells])
        runs = [run for part in parts for run in _runs(cells, values, part)]
        return runs if runs or len(parts) == 1 else _runs(cells, values, whole)


def _may_have_totals(cells: Sequence[Cells], rows: range, source: Source) -> bool:
    """A look at a sample, which spares nearly every long table the reading of all its numbers."""
    if len(rows) <= 2 * _SAMPLED_ROWS:
        return len(rows) > _FEWEST_ROWS
    ends = [rows[0], *rows[-_MOST_SUMMARIES:]]
    inner = np.random.default_rng(0).integers(1, len(rows) - _MOST_SUMMARIES, _SAMPLED_ROWS)
    picked = np.concatenate([ends, inner])
    values = np.column_stack([numbers_or_nan(column.take(picked), source) for column in cells])
    suspects, sample = np.split(values, [len(ends)])
    is_huge = np.abs(suspects) > 5 * np.nanmax(np.abs(sample), axis=0)
    is_off_center = np.abs(suspects - np.nanmean(sample, axis=0)) > np.nanstd(sample, axis=0) / 4
    is_huge &= np.nanstd(sample, axis=0) > 0
    is_central = ~is_off_center.any(axis=1) & ~np.isnan(suspects).all(axis=1)
    return bool(is_huge.any() or is_central.any())


def _runs(cells: Sequence[Cells], values: Floats, part: range) -> list[range]:
    runs = []
    for start in part[_FEWEST_ROWS:][-_MOST_SUMMARIES:]:
        data = _Data(values[part.start : start])
        stop = start
        is_certain = False
        while stop < part.stop and data.could_give(values[stop]):
            is_total = data.has_total(values[stop], row_at(cells, stop), row_at(cells, start - 1))
            if not (is_total or data.has_statistic(values[stop])):
                break
            is_certain |= is_total
            stop += 1
        if is_certain:
            runs.append(range(start, stop))
            part = range(part.start, start)
            break
    if len(part) > _FEWEST_ROWS:
        data = _Data(values[part.start + 1 : part.stop])
        top = values[part.start]
        below = row_at(cells, part.start + 1)
        if data.could_give(top) and data.has_total(top, row_at(cells, part.start), below):
            runs.insert(0, part[:1])
    return runs


class _Data:
    """The numbers of the rows that another row may summarize, with NaN for all other cells."""

    def __init__(self, values: Floats) -> None:
        self._values = values
        self._counts = (~np.isnan(values)).sum(axis=0)
        self._sums = np.where(self._counts > 0, np.nansum(values, axis=0), np.nan)
        self._means = self._sums / self._counts
        self._lows = np.fmin.reduce(values)
        self._highs = np.fmax.reduce(values)

    def could_give(self, row: Floats) -> bool:
        """A quick test that most rows of data fail."""
        return bool(
            self._are_sums(row).any() or _rounds_to(self._means, row).any()
        ) or self.has_statistic(row)

    def has_statistic(self, row: Floats) -> bool:
        """Whether all the row's numbers are one statistic. That alone may well be chance."""
        filled = ~np.isnan(row) & (self._counts > 0)
        statistics = [self._sums, self._means, self._lows, self._highs, self._counts]
        statistics += self._spreads_and_medians
        return bool(filled.any()) and any(_rounds_to(s, row)[filled].all() for s in statistics)

    def has_total(self, row: Floats, cells: Sequence[str], usual_cells: Sequence[str]) -> bool:
        """Whether the row is surely sums or means. `usual_cells` are those of a row of data."""
        # Some fill the cells that have no total with zeros.
        is_filler = (row == 0) & (self._lows > self._highs - self._lows)
        filled = ~np.isnan(row) & (self._counts > 0) & ~is_filler
        are_sums = filled & self._are_sums(row)
        are_means = filled & ~are_sums & _rounds_to(self._means, row)
        lacks_label = is_filler.any() or any(
            cell.lower() in MISSING_SPELLINGS and usual.lower() not in MISSING_SPELLINGS
            for cell, usual in zip(cells, usual_cells, strict=True)
        )
        chance = self._chances(row, self._sums)[are_sums].prod()
        if (filled != are_sums | are_means).any():
            # Among many columns, some match by accident.
            return chance * math.comb(filled.sum(), are_sums.sum()) < _MOST_CHANCE**1.5
        # A survey may end at its centre, and a gap in a series may have been filled with means.
        if (lacks_label or filled.sum() > 2) and not any(map(is_date, cells)):
            is_midpoint = np.isclose(self._means, (self._lows + self._highs) / 2, 1e-12, 0)
            chance *= self._chances(row, self._means)[are_means & ~is_midpoint].prod()
        if lacks_label:
            chance *= _CHANCE_OF_NO_LABEL
        return bool(chance < _MOST_CHANCE)

    @cached_property
    def _spreads_and_medians(self) -> list[Floats]:
        spreads = [np.nanstd(self._values, axis=0, ddof=ddof) for ddof in (0, 1)]
        return [*spreads, np.nanmedian(self._values, axis=0)]

    def _are_sums(self, row: Floats) -> NDArray[np.bool_]:
        # A spreadsheet adds up digits that it does not show.
        slack = np.minimum(_last_places(row), 1) * np.sqrt(self._counts)
        is_near = np.abs(row - self._sums) <= np.minimum(slack, np.abs(row) / 100)
        return is_near | _rounds_to(self._sums, row)

    def _chances(self, row: Floats, statistic: Floats) -> Floats:
        """For each column, roughly how often a row of data would come as near to the statistic."""
        window = np.maximum(_last_places(row), 2 * np.abs(row - statistic))
        window = np.maximum(window, 1e-9 * np.abs(row))
        distance = np.abs(row - self._means)
        spread = np.maximum(distance, np.nanmean(np.abs(self._values - self._means), axis=0) * 3)
        chances = window / spread
        chances[distance > 2 * (self._highs - self._lows)] /= 10
        chances[(self._values == row).any(axis=0)] = 1
        return np.fmin(chances, 1)


def _last_places(row: Floats) -> Floats:
    """The value of each number's last digit that is not 0: 0.01 for 1.25, and 100 for 7300."""
    exponents = [Decimal(repr(value)).normalize().as_tuple().exponent for value in row.tolist()]
    return np.array([float(f"1e{n}") if isinstance(n, int) else np.nan for n in exponents])


def _rounds_to(statistic: NDArray[np.number], row: Floats) -> NDArray[np.bool_]:
    places = _last_places(row)
    # Zeros before the decimal point may be rounding, but 2000 does not stand for 1501.
    tolerance = np.where(places > 1, np.clip(np.abs(row) / 20, 1, places), places) / 2
    return np.abs(row - statistic) <= tolerance + 1e-6 * np.abs(row)


def warn_of_totals(run: range, first: Row, length: int, source: Source) -> None:
    """`first` is the first row of the run, in a table of this `length`."""
    cause = "the sums or means of other rows"
    if run.stop == length:
        message = f"and anything below it look like a footer, with {cause}, and were left out."
    elif len(run) == 1:
        message = f"looks like {cause}, and was left out."
    else:
        message = f"begins {len(run)} rows that look like {cause}, and were left out."
    source.warn(f"{first.quoted} {message}", first.number)
