"""Numbers that stand for a gap, such as -9999, and others that are absurd beside their column.

Real data have long tails, and a warning must be rare. So the more ordinary a number looks, the
further it must lie from the rest.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sthpc._text import rows_text
from sthpc.methods.arrays import Floats, Integers

_SURE_CODE = re.compile(
    r"-999(\.9+|\.25)?|-?9{4,}(\.9+|\.25)?|-9{3,}8|-?3276[678]|6553[45]|-?214748364[78]|4294967295"
    r"|-?(1|1\.0{6}\d*|9\.9+\d*)e\+(1[6-9]|2\d)|-?[\d.]+e\+([3-9]\d|\d{3})"
)
_LIKELY_CODE = re.compile(r"-?9{2,3}(\.9+)?|-9\.99+|-?(7{4,}|8{4,})|-(\d)\3{2,}(\.\3+)?")
_SMALL_CODES = (-1.0, -9.0, -9.9)  # only where nothing else is negative

_SURE_CODE_GAP = 0.1  # from the other values, as a share of their span
_LIKELY_CODE_GAP = 1
_MOST_CELLS = 50_000  # of a longer column, only these and its extremes are judged
_EXTREMES = 12  # distinct values at each end
_FEWEST_FOR_A_TAIL = 10
_LEAST_LEAP = 10
_LEAST_LEAP_WITHOUT_A_TAIL = 1000
_LEAP_FROM_A_CONSTANT = 1e8
_COLUMNS_NAMED = 3


@dataclass(frozen=True)
class Suspects:
    """The doubtful values of a column. The others run from `low` to `high`."""

    codes: tuple[float, ...] = ()
    absurd: tuple[float, ...] = ()
    low: float = np.nan
    high: float = np.nan

    @property
    def values(self) -> tuple[float, ...]:
        return self.codes + self.absurd


def find_suspects(numbers: Floats, is_axis: bool = False) -> Suspects:
    """Among these numbers, of any shape. An axis, of places or times, may well have clusters."""
    distinct, counts = np.unique(_thinned(numbers.ravel()), return_counts=True)
    counts = counts[~np.isnan(distinct)]
    distinct = distinct[~np.isnan(distinct)]
    # Spelling numbers is slow, so only those at either end and the commonest are looked at.
    order = np.arange(len(distinct))
    looked_at = np.union1d(order[:_EXTREMES], order[-_EXTREMES:])
    looked_at = np.union1d(looked_at, np.argsort(-counts)[:_EXTREMES])
    candidates = [int(n) for n in looked_at if _looks_like_a_code(distinct[n], is_axis)]
    others = np.delete(distinct, candidates)
    if not len(others):
        return Suspects(tuple(float(n) for n in distinct if _SURE_CODE.fullmatch(number_text(n))))
    is_absurd = _absurd(others, is_axis)
    rest = others[~is_absurd]
    codes = [
        float(distinct[n])
        for n in candidates
        if _stands_apart(distinct[n], rest, is_axis) or _piles_up(distinct, counts, n)
    ]
    return Suspects(tuple(codes), tuple(others[is_absurd].tolist()), rest[0], rest[-1])


def _thinned(numbers: Floats) -> Floats:
    if len(numbers) <= _MOST_CELLS:
        return numbers
    # An even stride could fall in step with a table's columns.
    some = numbers[np.random.default_rng(0).integers(len(numbers), size=_MOST_CELLS)]
    distinct = np.unique(some[~np.isnan(some)])
    if len(distinct) <= 2 * _EXTREMES:
        return numbers
    is_extreme = (numbers < distinct[_EXTREMES]) | (numbers > distinct[-_EXTREMES - 1])
    return np.append(some, numbers[is_extreme])


def _looks_like_a_code(number: float, is_axis: bool) -> bool:
    text = number_text(number)
    is_small_code = number in _SMALL_CODES and not is_axis
    return is_small_code or bool(_SURE_CODE.fullmatch(text) or _LIKELY_CODE.fullmatch(text))


def _stands_apart(code: float, rest: Floats, is_axis: bool) -> bool:
    low = rest[0]
    high = rest[-1]
    if code in _SMALL_CODES:
        # Whole numbers that come near zero may well go on to -1.
        could_follow = low < 10 and not (rest % 1).any()
        return bool(low >= 0 and len(rest) >= _FEWEST_FOR_A_TAIL and not could_follow)
    if code < 0 <= low and not is_axis:
        return True
    least_gap = _SURE_CODE_GAP if _SURE_CODE.fullmatch(number_text(code)) else _LIKELY_CODE_GAP
    if len(rest) < _FEWEST_FOR_A_TAIL or is_axis:
        least_gap *= 3
    return bool(max(low - code, code - high) > least_gap * (high - low))


def _piles_up(distinct: Floats, counts: Integers, position: int) -> bool:
    """Such as -9999 among ocean depths, where it is not the least."""
    if len(distinct) < _FEWEST_FOR_A_TAIL:
        return False
    start = max(position - _EXTREMES, 0)
    nearby = np.delete(counts[start : position + _EXTREMES + 1], position - start)
    is_sure = _SURE_CODE.fullmatch(number_text(distinct[position]))
    return bool(is_sure and counts[position] > 2 * nearby.max())


def _absurd(distinct: Floats, is_axis: bool) -> np.ndarray:
    """The few that lie many times further from the middle than all the rest."""
    if len(distinct) == 2:
        return np.abs(distinct) > _LEAP_FROM_A_CONSTANT * max(np.abs(distinct).min(), 1)
    deviations = np.abs(distinct - distinct[len(distinct) // 2])
    ranked = np.sort(deviations)
    fewest_kept = max(len(ranked) - _EXTREMES, (2 * len(ranked) + 2) // 3, 2)
    for kept in range(fewest_kept, len(ranked)):
        reach = ranked[kept - 1]
        # The longer the tail of the rest, the further its next value may lie.
        leap = max(4 * reach / ranked[kept // 2], _LEAST_LEAP)
        if is_axis or kept < _FEWEST_FOR_A_TAIL:
            leap = max(leap, _LEAST_LEAP_WITHOUT_A_TAIL)
        if ranked[kept] / leap > reach:
            return deviations > reach
    return np.zeros(len(distinct), bool)


def number_text(number: float) -> str:
    """With all the digits that a job file needs to match it."""
    return repr(float(number)).removesuffix(".0")


@dataclass(frozen=True)
class TableRows:
    """Some `rows` of the table at `path`, whose keys are in this `section` of the job."""

    path: Path | str
    section: str
    rows: Integers

    def about_column(
        self, name: str, numbers: Floats, is_axis: bool = False, beside: Floats | None = None
    ) -> list[str]:
        """Warnings. A few held-out values are best judged `beside` those of the samples."""
        judged = numbers if beside is None else np.append(numbers, beside)
        return self.about(find_suspects(judged, is_axis), [name], numbers[:, None])

    def about(self, suspects: Suspects, names: Sequence[str], numbers: Floats) -> list[str]:
        """A warning for each of the suspects that is among these columns."""
        cells = {value: np.nonzero(numbers == value) for value in suspects.values}
        present = [value for value, (rows, _) in cells.items() if len(rows)]
        setting = f"{self.section}.missing = [{', '.join(map(number_text, present))}]"
        warnings = []
        for value in present:
            rows, columns = map(np.unique, cells[value])
            where = f"{self.path}, {rows_text(self.rows[rows].tolist())}"
            named = ", ".join(names[column] for column in columns[:_COLUMNS_NAMED])
            if len(columns) > _COLUMNS_NAMED:
                named += f" and {len(columns) - _COLUMNS_NAMED:,} more"
            taken = f"{number_text(value)} is taken as a measurement of {named}"
            if value in suspects.codes:
                warnings.append(f"{where}: {taken}. If it marks a gap, set {setting}.")
            else:
                warnings.append(
                    f"{where}: far from all other values ({suspects.low:g} to {suspects.high:g}), "
                    f"{taken}. Correct it; or if it marks a gap, set {setting}."
                )
        return warnings
