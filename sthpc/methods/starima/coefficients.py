"""The coefficients that all sites of a model share, by name."""

from dataclasses import replace
from typing import Any

from sthpc.methods.starima.model import Starima
from sthpc.methods.starima.operators import Term, Terms

Name = tuple[str, str, Term]  # an input or "", the coefficient's letter, and its term

NOISE_LETTERS = "phi", "theta", "seasonal_phi", "seasonal_theta"


def coefficients_of(model: Starima, held: str | None = None) -> dict[Name, float]:
    """All but those of the input that is `held`."""
    groups = {("", letter): getattr(model, letter) for letter in NOISE_LETTERS}
    for name, transfer in model.transfers.items():
        if name != held:
            groups[name, "omega"] = transfer.omega
            groups[name, "delta"] = transfer.delta
    return {
        (owner, letter, term): value
        for (owner, letter), terms in groups.items()
        for term, value in terms.items()
    }


def with_coefficients(model: Starima, values: dict[Name, float]) -> Starima:
    def updated(owner: str, letter: str, terms: Terms) -> Terms:
        return {term: float(values.get((owner, letter, term), old)) for term, old in terms.items()}

    transfers = {}
    for name, transfer in model.transfers.items():
        omega = updated(name, "omega", transfer.omega)
        delta = updated(name, "delta", transfer.delta)
        transfers[name] = replace(transfer, omega=omega, delta=delta)
    of_noise: dict[str, Any] = {
        letter: updated("", letter, getattr(model, letter)) for letter in NOISE_LETTERS
    }
    return replace(model, **of_noise, transfers=transfers)
