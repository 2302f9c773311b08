"""The model: z = the transfers of its inputs + noise, where the noise, differenced, is STARMA.

(1 - phi(B)) noise = (1 - theta(B)) errors
(1 - delta(B)) transfer = omega(B) input
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain, islice, repeat
from typing import Any

import numpy as np
from scipy import sparse

from sthpc.errors import InputError
from sthpc.methods.arrays import Floats
from sthpc.methods.starima.operators import Operator, Terms, stepwise
from sthpc.methods.starima.weights import Weights

Inputs = Mapping[str, Floats]

_SITES_AT_ONCE = 2000
_LONGEST_WARM_UP = 2000


@dataclass(frozen=True)
class Transfer:
    """`process` is the input's own model, with the output's differencing. An input without one is
    a schedule: it is 0 before it begins, and keeps its last value. `gains` scale it at each
    site."""

    omega: Terms
    delta: Terms = field(default_factory=dict)
    process: "Starima | None" = None
    gains: Any = 1.0

    @property
    def delay(self) -> int:
        return min(lag for lag, _ in self.omega)


@dataclass(frozen=True)
class Starima:
    """Coefficients are keyed by (time lag, spatial order). `mean` is that of the differenced
    series, less the transfers. The errors have the covariance sigma^2 I, or else R'R, for their
    `error_root` R."""

    weights: Weights
    phi: Terms = field(default_factory=dict)
    theta: Terms = field(default_factory=dict)
    sigma: float = 1.0
    mean: Any = 0.0
    difference: int = 0
    seasonal_difference: int = 0
    period: int = 1
    transfers: Mapping[str, Transfer] = field(default_factory=dict)
    error_root: Floats | None = None

    def __post_init__(self) -> None:
        recursive = [self.phi, self.theta, *(own.delta for own in self.transfers.values())]
        direct = [own.omega for own in self.transfers.values()]
        for first, group in ((1, recursive), (0, direct)):
            for lag, order in chain.from_iterable(group):
                if lag < first or not 0 <= order <= self.weights.order:
                    raise InputError(
                        f"The term ({lag}, {order}) needs a time lag from {first}, and a spatial "
                        f"order from 0 to {self.weights.order}."
                    )

    def operator(self, terms: Terms) -> Operator:
        return Operator(self.weights, terms)

    @property
    def integration(self) -> dict[int, float]:
        """The series is its difference plus these multiples of its own lags."""
        polynomial = np.ones(1)
        for lag in [1] * self.difference + [self.period] * self.seasonal_difference:
            polynomial = np.pad(polynomial, (0, lag)) - np.pad(polynomial, (lag, 0))
        return {lag: -float(own) for lag, own in enumerate(polynomial) if lag and own}

    @property
    def lost(self) -> int:
        """The times that differencing takes from the start."""
        return self.difference + self.period * self.seasonal_difference

    def differenced(self, series: Floats) -> Floats:
        """One column stands for every site."""
        series = np.asarray(series, np.float64).reshape(len(series), -1)
        if series.shape[1] not in (1, self.weights.sites) or len(series) <= self.lost:
            raise InputError(
                f"A series needs over {self.lost} times, of {self.weights.sites} sites."
            )
        end, found = len(series), series[self.lost :]
        for lag, multiple in self.integration.items():
            found = found - multiple * series[self.lost - lag : end - lag]
        return np.ascontiguousarray(np.broadcast_to(found, (len(found), self.weights.sites)))

    def driver(self, name: str, inputs: Inputs) -> Floats:
        """An input as its transfer sees it."""
        if name not in inputs:
            raise InputError(f"The model needs the input {name!r}.")
        own = self.transfers[name]
        return (
            self.differenced(inputs[name]) - (own.process.mean if own.process else 0)
        ) * own.gains

    def transferred(self, name: str, driver: Floats) -> Floats:
        own = self.transfers[name]
        return self.operator(own.delta).recursion(self.operator(own.omega)(driver))

    def noise(self, z: Floats, inputs: Inputs | None = None) -> Floats:
        effects = (self.transferred(n, self.driver(n, inputs or {})) for n in self.transfers)
        return self.differenced(z) - self.mean - sum(effects)

    def whitened(self, noise: Floats) -> Floats:
        return self.operator(self.theta).recursion(self.operator(self.phi).removed_from(noise))

    def residuals(self, z: Floats, inputs: Inputs | None = None) -> Floats:
        """They begin at the first time that differencing leaves."""
        return self.whitened(self.noise(z, inputs))

    def continued_noise(self, noise: Floats, steps: int) -> Floats:
        """Its forecasts."""
        past, errors = list(noise), list(self.whitened(noise))
        phi, theta = self.operator(self.phi).matrices, self.operator(self.theta).matrices
        for _ in range(steps):
            now = sum(matrix @ past[-lag] for lag, matrix in phi.items() if lag <= len(past))
            now -= sum(matrix @ errors[-lag] for lag, matrix in theta.items() if lag <= len(past))
            errors.append(np.zeros(self.weights.sites))
            past.append(now + errors[-1])
        return np.array(past[len(noise) :])

    def continued_input(self, name: str, inputs: Inputs, end: int) -> Floats:
        """Up to the time `end`: as far as it is given, and then forecast."""
        known = np.asarray(inputs[name], np.float64).reshape(len(inputs[name]), -1)[:end]
        if len(known) == end:
            return known
        if process := self.transfers[name].process:
            return np.vstack([known, process.forecast(known, end - len(known))])
        return np.pad(known, ((0, end - len(known)), (0, 0)), "edge")

    def integrated(self, past: Floats, differences: Floats) -> Floats:
        rows, multiples = list(past[len(past) - self.lost :]), self.integration.items()
        for row in differences:
            rows.append(row + sum(multiple * rows[-lag] for lag, multiple in multiples))
        return np.array(rows[self.lost :])

    def forecast(self, z: Floats, steps: int, inputs: Inputs | None = None) -> Floats:
        """Inputs may run on beyond z, if their future is known."""
        inputs, end = inputs or {}, len(z) + steps
        noise = self.noise(z, {name: own[: len(z)] for name, own in inputs.items()})
        differences = self.continued_noise(noise, steps) + self.mean
        for name in self.transfers:
            whole = {name: self.continued_input(name, inputs, end)}
            differences += self.transferred(name, self.driver(name, whole))[-steps:]
        return self.integrated(np.reshape(z, (len(z), -1)), differences)

    def responses(self, shocks: Iterable[Any], source: str | None = None) -> Iterator[Any]:
        """Of z, from rest, to its own errors or to those of the input that is their `source`."""
        if source is None:
            differences = self._noise_responses(shocks)
        else:
            own = self.transfers[source]
            assert own.process
            omega, delta = (self.operator(terms).matrices for terms in (own.omega, own.delta))
            gains = sparse.diags_array(
                np.broadcast_to(1.0 * np.asarray(own.gains), self.weights.sites)
            )
            scaled = stepwise(own.process._noise_responses(shocks), {0: gains.tocsr()}, {})
            differences = stepwise(scaled, omega, delta)
        return stepwise(differences, {0: 1}, self.integration)

    def _noise_responses(self, shocks: Iterable[Any]) -> Iterator[Any]:
        theta = {lag: -matrix for lag, matrix in self.operator(self.theta).matrices.items()}
        return stepwise(shocks, {0: 1} | theta, self.operator(self.phi).matrices)

    @property
    def sources(self) -> dict[str | None, "Starima"]:
        """The models whose errors reach z."""
        return {None: self} | {n: own.process for n, own in self.transfers.items() if own.process}

    def forecast_variance(self, steps: int) -> Floats:
        """For each step and site, with the inputs forecast too."""
        squares = np.zeros((steps, self.weights.sites))
        for source, model in self.sources.items():
            for impulses in model._impulses():
                found = self.responses(chain([impulses], repeat(None)), source)
                for step, response in enumerate(islice(found, steps)):
                    if sparse.issparse(response):  # what has faded need not be carried further
                        response.data[np.abs(response.data) < 1e-9 * model.sigma] = 0
                        response.eliminate_zeros()
                    squares[step] += 0 if response is None else (response * response).sum(axis=1)
        return np.cumsum(squares, axis=0)

    def _impulses(self) -> Iterator[Any]:
        """Columns whose outer products add up to the errors' covariance."""
        if self.error_root is not None:
            parts = np.array_split(self.error_root, -(-self.error_root.size // 10**6))
            yield from (np.ascontiguousarray(part.T) for part in parts)
            return
        for first in range(0, self.weights.sites, _SITES_AT_ONCE):
            yield self.sigma * self.weights.matrices[0][:, first : first + _SITES_AT_ONCE]

    def simulate(
        self, steps: int, seed: int = 0, inputs: Inputs | None = None
    ) -> tuple[Floats, dict[str, Floats]]:
        """A series, and its inputs: those given, and the others drawn from their own models.

        The noise has run long enough to forget its start. Integrated, a series starts from 0.
        """
        if steps <= self.lost:
            raise InputError(
                f"A simulation needs more than the {self.lost} times of its differences."
            )
        rng, phi, theta = (
            np.random.default_rng(seed),
            self.operator(self.phi),
            self.operator(self.theta),
        )
        root = phi.root()
        warm_up = min(int(-12 / np.log(root + 1e-9)), _LONGEST_WARM_UP) if root < 1 - 1e-6 else 0
        count = warm_up + theta.longest + steps - self.lost
        if self.error_root is None:
            errors = self.sigma * rng.standard_normal((count, self.weights.sites))
        else:
            errors = rng.standard_normal((count, len(self.error_root))) @ self.error_root
        differences = phi.recursion(theta.removed_from(errors))[self.lost - steps :] + self.mean

        drawn = dict(inputs or {})
        for name, own in self.transfers.items():
            if own.process and name not in drawn:
                drawn[name] = own.process.simulate(steps, int(rng.integers(2**62)))[0]
            differences += self.transferred(name, self.driver(name, drawn))
        start = np.zeros((self.lost, self.weights.sites))
        return np.vstack([start, self.integrated(start, differences)]), drawn
