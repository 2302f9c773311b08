"""What every covariance model can do, in space or in space and time."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from sthpc.methods.arrays import Floats
from sthpc.methods.compiler.simd import WIDTH
from sthpc.methods.domain import Domain


class CovarianceModel(ABC):
    """The covariance between any two places of a domain.

    Its parameters' bounds belong to the `CovarianceTemplate` from which it is fitted.
    """

    @property
    @abstractmethod
    def domain(self) -> Domain: ...

    @property
    @abstractmethod
    def sill(self) -> float:
        """C(0), the variance of one observation."""

    @property
    @abstractmethod
    def name(self) -> str:
        """Its form in words, without its numbers."""

    @abstractmethod
    def as_settings(self) -> dict[str, Any]:
        """Its parameters, as the [covariance] of a job that repeats it."""

    @abstractmethod
    def with_jitter(self, jitter: float) -> Self:
        """With a little more nugget, which keeps its matrices clear of singular."""

    @property
    @abstractmethod
    def packed(self) -> Any:
        """Its numbers, as its kernel takes them."""

    @abstractmethod
    def fill(self, rows: Floats, columns: Floats, upper_only: bool, out: Floats) -> None:
        """Call its kernel, which needs at least `WIDTH` columns."""

    @classmethod
    def fill_at_lags(cls, models: Sequence[Self], lags: Floats, out: Floats) -> None:
        """Set out[m, j] to model m's covariance between positions that differ by lags[:, j].

        A fit's models differ in one number each, so a subclass may share work among them.
        """
        origin = np.zeros((len(lags), 1))
        for number, model in enumerate(models):
            model.fill(origin, lags, False, out[number : number + 1])

    def matrix(self, rows: Floats, columns: Floats, *, upper_only: bool = False) -> Floats:
        """The covariances between two sets of the domain's positions.

        With `upper_only`, entries below the diagonal may be left unset.
        """
        width = columns.shape[1]
        if width < WIDTH:
            padded = np.pad(columns, ((0, 0), (0, WIDTH - width)))
            return self.matrix(rows, padded)[:, :width].copy()
        out = np.empty((rows.shape[1], width))
        self.fill(np.ascontiguousarray(rows), np.ascontiguousarray(columns), upper_only, out)
        return out
