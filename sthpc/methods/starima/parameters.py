"""The terms and numbers of a model, apart from its weights.

They are small, so they are what the steps of a workflow pass on. `Problem.model` makes a `Starima`
of them.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from sthpc.methods.arrays import Floats
from sthpc.methods.starima.model import Starima
from sthpc.methods.starima.operators import Term, Terms


@dataclass(frozen=True)
class TransferParameters:
    """The fields of a `Transfer`."""

    omega: Terms
    delta: Terms = field(default_factory=dict)
    process: "Parameters | None" = None
    gains: float | Floats = 1.0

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

    @classmethod
    def of(cls, model: Starima) -> "Parameters":
        transfers = {}
        for name, transfer in model.transfers.items():
            process = cls.of(transfer.process) if transfer.process else None
            transfers[name] = TransferParameters(
                transfer.omega, transfer.delta, process, transfer.gains
            )
        return cls(model.phi, model.theta, model.sigma, model.mean, transfers)

    @property
    def orders_text(self) -> str:
        """Such as "ar [2, 1], ma [0]"; or the terms themselves, if some are left out."""
        parts = {"ar": self.phi, "ma": self.theta}
        words = [_orders_text(label, sorted(terms)) for label, terms in parts.items() if terms]
        return ", ".join(words) or "white noise"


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


def _orders_text(label: str, terms: list[Term]) -> str:
    highest = dict(terms)  # they are sorted, so each time lag keeps its highest order
    orders = list(highest.values())
    if terms == terms_up_to(orders):
        return f"{label} {orders}"
    return f"{label}_terms {[list(term) for term in terms]}"
