"""The terms and numbers of a model, apart from its weights.

They are small, so they are what the steps of a workflow pass on. `Problem.model` makes a `Starima`
of them.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sthpc._text import counted
from sthpc.methods.arrays import Floats
from sthpc.methods.starima.links import Links
from sthpc.methods.starima.model import Starima
from sthpc.methods.starima.operators import Term, Terms


@dataclass(frozen=True)
class TransferParameters:
    """The fields of a `Transfer`, with its `site_omega` as `links`."""

    omega: Terms
    delta: Terms = field(default_factory=dict)
    process: "Parameters | None" = None
    gains: float | Floats = 1.0
    links: Links | None = None

    @classmethod
    def at_zero(cls, omega: Iterable[Term], delta: Iterable[Term]) -> "TransferParameters":
        """The start of a fit of these terms."""
        return cls(dict.fromkeys(omega, 0.0), dict.fromkeys(delta, 0.0))


@dataclass(frozen=True)
class Parameters:
    """The fields of a `Starima` that are fitted."""

    phi: Terms = field(default_factory=dict)
    theta: Terms = field(default_factory=dict)
    sigma: float = 1.0
    mean: float | Floats = 0.0
    transfers: Mapping[str, TransferParameters] = field(default_factory=dict)
    seasonal_phi: Terms = field(default_factory=dict)
    seasonal_theta: Terms = field(default_factory=dict)
    waves: Floats | None = None

    @classmethod
    def of(cls, model: Starima) -> "Parameters":
        transfers = {}
        for name, transfer in model.transfers.items():
            process = cls.of(transfer.process) if transfer.process else None
            links = transfer.links if transfer.site_omega else None
            transfers[name] = TransferParameters(
                transfer.omega, transfer.delta, process, transfer.gains, links
            )
        seasonal = model.seasonal_phi, model.seasonal_theta, model.waves
        return cls(model.phi, model.theta, model.sigma, model.mean, transfers, *seasonal)

    @property
    def season(self) -> "Season":
        waves = 0 if self.waves is None else len(self.waves)
        return Season(tuple(self.seasonal_phi), tuple(self.seasonal_theta), waves)

    @property
    def orders_text(self) -> str:
        """Such as "ar [2, 1], ma [0]"; or the terms themselves, if some are left out."""
        parts = {
            "ar": self.phi,
            "ma": self.theta,
            "seasonal_ar": self.seasonal_phi,
            "seasonal_ma": self.seasonal_theta,
        }
        words = [_orders_text(label, sorted(terms)) for label, terms in parts.items() if terms]
        words = words or ["white noise"]
        if harmonics := self.season.harmonics:
            words.append(f"a seasonal mean of {counted(harmonics, 'harmonic')}")
        return ", ".join(words)


class Season(NamedTuple):
    """The seasonal terms of a model, with lags in periods, and the number of its mean's `waves`."""

    phi: Sequence[Term] = ()
    theta: Sequence[Term] = ()
    waves: int = 0

    @property
    def harmonics(self) -> int:
        return (self.waves + 1) // 2

    @property
    def longest_ar_lag(self) -> int:
        return max((lag for lag, _ in self.phi), default=0)

    def added_to(self, start: Parameters) -> Parameters:
        return replace(
            start,
            seasonal_phi=dict.fromkeys(self.phi, 0.0),
            seasonal_theta=dict.fromkeys(self.theta, 0.0),
            waves=np.zeros((self.waves, 1)) if self.waves else None,
        )


NO_SEASON = Season()


@dataclass(frozen=True)
class NoiseTerms:
    """Which autoregressive and moving-average terms a model has."""

    phi: Sequence[Term] = ()
    theta: Sequence[Term] = ()

    @property
    def longest_ar_lag(self) -> int:
        return max((lag for lag, _ in self.phi), default=0)

    def at_zero(self) -> Parameters:
        """The start of a fit of these terms."""
        return Parameters(dict.fromkeys(self.phi, 0.0), dict.fromkeys(self.theta, 0.0))


def terms_up_to(orders: Sequence[int]) -> list[Term]:
    """All terms up to the highest spatial order given for time lag 1, 2, ..."""
    return [(lag, order) for lag, last in enumerate(orders, 1) for order in range(last + 1)]


def highest_orders(terms: Iterable[Term]) -> list[int]:
    """For each time lag that they have."""
    return list(dict(sorted(terms)).values())


def _orders_text(label: str, terms: list[Term]) -> str:
    orders = highest_orders(terms)
    if terms == terms_up_to(orders):
        return f"{label} {orders}"
    return f"{label}_terms {[list(term) for term in terms]}"
