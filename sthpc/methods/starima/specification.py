"""What a job gives of its model, and how far to search for the rest."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Literal, NamedTuple

from sthpc.methods.starima.intervention import Shift
from sthpc.methods.starima.operators import Term
from sthpc.methods.starima.parameters import (
    NO_SEASON,
    NoiseTerms,
    Season,
    TransferParameters,
    terms_up_to,
)

Gains = Literal["common", "site"]


class InputSpecification(NamedTuple):
    """The terms of the input's own model, the start of its transfer, and its `gains`.

    None is to be chosen. `seasons` and `repeated_orders` are as for the series. An input that
    `is_common` is the same at all sites.
    """

    name: str
    process: NoiseTerms | None = None
    transfer: TransferParameters | None = None
    gains: Gains | None = "common"
    seasons: Sequence[Season] = (NO_SEASON,)
    repeated_orders: Sequence[int] = ()
    is_common: bool = False
    has_gaps: bool = False

    @property
    def is_single_series(self) -> bool:
        """Whether its own model is sought at one site, which stands for all."""
        return self.is_common and not self.process


@dataclass(frozen=True)
class Specification:
    """Candidates have up to `max_ar` and `max_ma` time lags, and spatial orders up to `max_order`,
    but for the `repeated_orders`. Of the `seasons`, the last stands in until one is chosen."""

    max_order: int
    max_ar: int
    max_ma: int
    noise: NoiseTerms | None = None
    inputs: Sequence[InputSpecification] = ()
    shift: Shift | None = None
    seasons: Sequence[Season] = (NO_SEASON,)
    period: int = 1
    repeated_orders: Sequence[int] = ()
    has_gaps: bool = False

    @property
    def candidates(self) -> list[NoiseTerms]:
        """The terms given; or else all that are searched, with the largest model last."""
        if self.noise:
            return [self.noise]
        pairs = product(self._term_sets(self.max_ar), self._term_sets(self.max_ma))
        return [NoiseTerms(phi, theta) for phi, theta in pairs]

    @property
    def provisional_noise(self) -> NoiseTerms:
        """Until the noise has a model of its own, a short autoregression stands in."""
        return self.noise or NoiseTerms(self._terms(self.max_order, lags=2))

    @property
    def is_searched(self) -> bool:
        return not self.noise or len(self.seasons) > 1

    @property
    def seasonal_ar_lag(self) -> int:
        """The longest, in times."""
        return self.period * max(season.longest_ar_lag for season in self.seasons)

    def of_input(self, series: InputSpecification) -> "Specification":
        """That of an input's own model."""
        return Specification(
            0 if series.is_single_series else self.max_order,
            self.max_ar,
            self.max_ma,
            series.process,
            seasons=series.seasons,
            period=self.period,
            repeated_orders=series.repeated_orders,
        )

    def _term_sets(self, most_lags: int) -> list[list[Term]]:
        """No terms; and each number of time lags, with each spatial order at all of them."""
        orders = [order for order in range(self.max_order + 1) if order not in self.repeated_orders]
        shapes = product(range(1, most_lags + 1), orders)
        return [[], *(self._terms(order, lags) for lags, order in shapes)]

    def _terms(self, order: int, lags: int) -> list[Term]:
        return [term for term in terms_up_to([order] * lags) if term[1] not in self.repeated_orders]
