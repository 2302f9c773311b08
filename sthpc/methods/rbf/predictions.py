"""Predictions at a set of targets, and a tally of their accuracy that adds up across sets."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from flint import arb

from sthpc.methods.arrays import Floats
from sthpc.methods.rbf.interpolant import Interpolant, rounded
from sthpc.methods.rbf.kernel import sinc
from sthpc.methods.rbf.precise import Texts, log10_of
from sthpc.methods.rbf.verdict import RMS_DIGITS

_NOTICEABLE_SHARE = 0.01  # of the data's span
_LEAST_GAIN = 2  # in digits


def _bins() -> Any:
    return defaultdict(int)


@dataclass
class Tally:
    """`digits` and `log_gains` count the targets that have each whole value.

    The squares of the `scored` targets' errors and rounding bounds would underflow as floats. So
    they are summed by order of magnitude: {p: s} stands for s 10^p. `missing` targets lack a
    coordinate. `extremes` has the least and the greatest prediction of each set.
    """

    digits: dict[int, int] = field(default_factory=_bins)
    log_gains: dict[int, int] = field(default_factory=_bins)
    squared_errors: dict[int, float] = field(default_factory=_bins)
    squared_roundings: dict[int, float] = field(default_factory=_bins)
    scored: int = 0
    missing: int = 0
    extremes: list[float] = field(default_factory=list)

    def add_error(self, log_error: float, log_rounding: float) -> None:
        self.scored += 1
        _add_square(self.squared_errors, log_error)
        _add_square(self.squared_roundings, log_rounding)

    @property
    def fewest_digits(self) -> int:
        return min(self.digits, default=0)

    @property
    def largest_log_gain(self) -> int:
        return max(self.log_gains, default=0)

    @property
    def log_rms_error(self) -> float:
        return _log_rms(self.squared_errors, self.scored)

    @property
    def log_rms_rounding(self) -> float:
        return _log_rms(self.squared_roundings, self.scored)

    @property
    def rms_digits(self) -> int:
        """How many digits of the RMS error stand above the rounding."""
        return int(min(max(self.log_rms_error - self.log_rms_rounding, 0), RMS_DIGITS))

    def amplifies(self, rounding: float, span: float) -> bool:
        """Whether so much `rounding` of data with this `span` may show in a prediction."""
        if not (rounding and span):
            return False
        noticeable = math.log10(_NOTICEABLE_SHARE * span / rounding)
        return self.largest_log_gain >= max(_LEAST_GAIN, noticeable)


def _add_square(squares: dict[int, float], log_size: float) -> None:
    if log_size > -math.inf:
        squares[math.floor(2 * log_size)] += 10 ** (2 * log_size % 1)


def _log_rms(squares: dict[int, float], count: int) -> float:
    if not squares:
        return -math.inf
    top = max(squares)
    total = sum(share * 10.0 ** (power - top) for power, share in squares.items())
    return (top + math.log10(total / count)) / 2


class Predictions(NamedTuple):
    """`texts` have every digit that can be trusted. What is not known is NaN, or empty text."""

    values: Floats
    texts: np.ndarray
    log_roundings: Floats
    log_errors: Floats
    tally: Tally


def predict(
    interpolant: Interpolant, places: Texts, observed: Texts | None, bandwidth: str | None
) -> Predictions:
    """Errors are against the `observed` values, or else the test function of this `bandwidth`.

    In `places` and `observed`, empty text is a gap.
    """
    count = len(places)
    rows = np.flatnonzero((places != "").all(axis=1))
    found = interpolant.at(places[rows])
    values, log_roundings, log_errors = np.full((3, count), np.nan)
    log_roundings[rows] = found.log_errors
    texts = np.full(count, "", object)
    tally = Tally(missing=count - len(rows))
    with interpolant.working():
        truths: list[Any] = [None] * len(rows)
        if observed is not None:
            truths = [arb(text) if text else None for text in observed[rows].tolist()]
        elif bandwidth:
            truths = sinc(places[rows], bandwidth)
        targets = zip(rows, truths, *found, strict=True)
        for row, truth, value, log_rounding, log_gain, digits in targets:
            tally.digits[max(math.floor(digits), 0)] += 1
            if digits < 1:
                continue
            texts[row] = rounded(value, log_rounding)
            values[row] = float(texts[row])
            tally.log_gains[round(log_gain)] += 1
            if truth is not None:
                log_error = log10_of(value - truth)
                log_errors[row] = log_error
                tally.add_error(log_error, log_rounding)
    if len(known := values[~np.isnan(values)]):
        tally.extremes = [float(known.min()), float(known.max())]
    return Predictions(values, texts, log_roundings, log_errors, tally)
