"""The tasks that fit and choose models.

A model travels as a record: its `phi` and `theta` as rows of (time lag, spatial order, value), and
its `transfers` by name, each with `omega`, `delta`, `gains` and its input's own `process`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from sthpc.errors import InputError
from sthpc.methods.arrays import Floats, Plain
from sthpc.methods.starima.estimation import StarimaFit
from sthpc.methods.starima.model import Starima, Transfer
from sthpc.methods.starima.weights import Weights

INTERVENTION = "intervention"


@dataclass(frozen=True)
class Rules:
    """What all models of a job share."""

    differencing: tuple[int, int, int]
    centered: bool
    correlated: bool | None
    by_site: bool


@dataclass(frozen=True)
class Study:
    """A series, with what it takes to fit one of its models."""

    z: Floats
    inputs: dict[str, Floats]
    weights: Weights
    rules: Rules

    def until(self, end: int) -> "Study":
        return replace(self, z=self.z[:end], inputs={n: x[:end] for n, x in self.inputs.items()})

    def of_input(self, name: str) -> "Study":
        return replace(self, z=self.inputs[name], inputs={})

    def model(self, record: Plain) -> Starima:
        transfers = {
            name: Transfer(
                _terms(own["omega"]),
                _terms(own["delta"]),
                self.model(own["process"]) if own.get("process") else None,
                own.get("gains", 1.0),
            )
            for name, own in record.get("transfers", {}).items()
        }
        numbers = record.get("sigma", 1.0), record.get("mean", 0.0)
        phi, theta = _terms(record["phi"]), _terms(record["theta"])
        return Starima(self.weights, phi, theta, *numbers, *self.rules.differencing, transfers)

    def fit(self, record: Plain, first: int = 0) -> StarimaFit:
        start, rules = self.model(record), self.rules
        by_site = INTERVENTION if rules.by_site and INTERVENTION in start.transfers else None
        inputs = {name: self.inputs[name] for name in start.transfers}
        return StarimaFit(
            start,
            self.z,
            inputs,
            centered=rules.centered,
            by_site=by_site,
            correlated=rules.correlated,
            first=first,
        )

    def refit(self, record: Plain) -> Starima:
        """With its inputs' own models fitted again too, and the errors' covariance of each."""
        model = self.fit(record).model
        transfers = {
            name: replace(
                own, process=self.of_input(name).fit(record["transfers"][name]["process"]).model
            )
            if own.process
            else own
            for name, own in model.transfers.items()
        }
        # A new mean of an input moves that of the noise.
        model = replace(model, transfers=transfers, mean=0.0)
        return replace(
            model, mean=model.noise(self.z, self.inputs).mean(axis=0) * self.rules.centered
        )


def set_up(series: Plain, matrices: Sequence[Any], rules: Rules) -> Study:
    return Study(
        series["z"], dict(series["inputs"]), weights_of(matrices, series["z"].shape[1]), rules
    )


def weights_of(matrices: Sequence[Any], sites: int) -> Weights:
    return Weights(
        [sparse.csr_array(own, (sites, sites)) for own in matrices], sites, standardize=False
    )


def _terms(rows: Sequence[Sequence[Any]]) -> dict[tuple[int, int], float]:
    return {(row[0], row[1]): float(sum(row[2:])) for row in rows}


def record_of(model: Starima) -> dict[str, Any]:
    def rows(terms: Any) -> list[tuple[int, int, float]]:
        return [(*term, value) for term, value in terms.items()]

    transfers = {
        name: {"omega": rows(own.omega), "delta": rows(own.delta), "gains": own.gains}
        | {"process": own.process and record_of(own.process)}
        for name, own in model.transfers.items()
    }
    numbers = {"sigma": model.sigma, "mean": model.mean}
    return {"phi": rows(model.phi), "theta": rows(model.theta), "transfers": transfers} | numbers


def fit(study: Study, start: Plain | None, first: int) -> Plain:
    """A model that cannot be fitted gives its `problem`, since another still may be."""
    if start is None:
        return {"problem": "No transfer could be identified."}
    try:
        found = study.fit(start, first)
    except InputError as error:
        return {"problem": str(error)}
    model = found.plain_model
    recursive = model.phi, model.theta, *(own.delta for own in model.transfers.values())
    is_stable = all(model.operator(terms).root() < 1 for terms in recursive)
    return {"model": record_of(model), "bic": found.bic, "sound": is_stable and found.converged}


def choose(*fits: Plain) -> Plain:
    """The best by BIC of those that are stable and converged, with the `ranking` of all."""
    ranked = sorted(
        (own for own in fits if "model" in own), key=lambda own: (not own["sound"], own["bic"])
    )
    if not ranked:
        raise InputError(fits[0]["problem"])
    ranking = [
        (name_of(own["model"]), own["bic"], own["model"]["sigma"] ** 2, own["sound"])
        for own in ranked
    ]
    return {**ranked[0]["model"], "ranking": ranking}


def name_of(record: Plain) -> str:
    """Such as "ar [2, 1], ma [0]"; or the terms themselves, if some are left out."""
    words = [
        _orders_text(label, record[key])
        for label, key in (("ar", "phi"), ("ma", "theta"))
        if record[key]
    ]
    return ", ".join(words) or "white noise"


def _orders_text(label: str, rows: Sequence[Sequence[Any]]) -> str:
    terms = sorted(_terms(rows))
    orders = [
        max((o for k, o in terms if k == lag), default=math.inf)
        for lag in range(1, terms[-1][0] + 1)
    ]
    if len(terms) == np.sum(orders) + len(orders):
        return f"{label} {orders}"
    return f"{label}_terms {[list(term) for term in terms]}"
