"""Covariates that are classes, such as soil types: each class has a mean of its own."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from sthpc.methods.arrays import Floats, some_rows
from sthpc.methods.samples import Samples
from sthpc.methods.trend.basis import LinearTrend

_MOST_CODES = 30
_SAMPLES_FOR_A_CODE = 4
_SAMPLES_JUDGED = 5000
# Correlated errors make any test too sure, so the gain must be large as well as significant.
_LEAST_GAIN = 0.25
_CHANCE = 1e-3


class Classes(NamedTuple):
    """The `labels` that the samples have of the covariate `name`. The first is the baseline."""

    name: str
    labels: tuple[str, ...]

    @classmethod
    def among(cls, name: str, values: np.ndarray) -> "Classes":
        """The `values` are codes, or labels as text."""
        return cls(name, tuple(map(label_of, np.unique(values))))

    def indicators(self, values: np.ndarray) -> tuple[Floats, np.ndarray | None]:
        """A column of 0 and 1 for each class after the first; and the labels that no sample has.

        A row without a class, or with such a label, is NaN. With no such label, those are None.
        """
        distinct, which = np.unique(values, return_inverse=True)
        labels = np.array([label_of(value) for value in distinct], str)
        is_sampled = np.isin(labels, self.labels)
        rows = (labels[:, None] == np.array(self.labels)[1:]).astype(np.float64)
        rows[~is_sampled] = np.nan
        unsampled = np.where(is_sampled, "", labels)
        return rows[which], unsampled[which] if any(unsampled) else None


def label_of(value: float | str) -> str:
    """One spelling for a code, whether a table or a raster gives it. A gap is empty."""
    if isinstance(value, str):
        return str(value)
    return "" if np.isnan(value) else repr(float(value) + 0.0).removesuffix(".0")


class TrendColumns(NamedTuple):
    """`unsampled` says of each row which class it has that no sample has, such as "soil = 7"."""

    covariates: Floats | None
    unsampled: np.ndarray | None


def trend_columns(values: Sequence[np.ndarray], classes: Sequence[Classes | None]) -> TrendColumns:
    """The indicators of the covariates that have `classes`, and then the other covariates."""
    indicators = []
    numbers = []
    unsampled = None
    for column, known in zip(values, classes or [None] * len(values), strict=True):
        if known is None:
            numbers.append(column)
            continue
        rows, labels = known.indicators(column)
        indicators.append(rows)
        if labels is not None:
            named = np.strings.add(f"{known.name} = ", labels)
            unsampled = np.where(labels != "", named, "" if unsampled is None else unsampled)
    return TrendColumns(np.column_stack(indicators + numbers) if values else None, unsampled)


def gain_as_classes(samples: Samples, degree: int, covariate: int) -> float:
    """The share of the variance about the trend that a column of codes would explain as classes.

    It is 0 unless the column looks like codes, and the gain is clear.
    """
    samples = samples.select(some_rows(len(samples), _SAMPLES_JUDGED))
    assert samples.covariates is not None
    column = samples.covariates[:, covariate]
    codes = np.unique(column)
    if (codes % 1).any() or not 3 <= len(codes) <= min(
        _MOST_CODES, len(column) / _SAMPLES_FOR_A_CODE
    ):
        return 0.0
    terms = LinearTrend(samples.domain, degree).terms(samples).T
    as_number, fewer = _unexplained(terms, samples.values)
    as_classes, more = _unexplained(np.hstack([terms, column[:, None] == codes]), samples.values)
    freedom = len(samples) - more
    if more == fewer or freedom < 1 or as_number <= 1e-20 * np.sum(samples.values**2):
        return 0.0
    gain = 1 - as_classes / as_number
    ratio = gain / (more - fewer) / (max(1 - gain, 1e-16) / freedom)
    is_clear = gain >= _LEAST_GAIN and fdtrc(more - fewer, freedom, ratio) < _CHANCE
    return gain if is_clear else 0.0


def _unexplained(terms: Floats, values: Floats) -> tuple[float, int]:
    """The sum of squares that least squares leaves, and how many of the terms count."""
    coefficients, _, rank, _ = np.linalg.lstsq(terms, values)
    return float(np.sum((values - terms @ coefficients) ** 2)), int(rank)
