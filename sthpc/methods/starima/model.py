"""The model: z = the transfers of its inputs + noise, where the noise, differenced, is STARMA.

(1 - phi(B)) (1 - seasonal_phi(B^period)) noise
    = (1 - theta(B)) (1 - seasonal_theta(B^period)) errors
(1 - delta(B)) transfer = omega(B) input
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain, islice, repeat
from typing import Any

import numpy as np
from scipy import sparse

from sthpc.errors import InputError
from sthpc.methods.arrays import Floats
from sthpc.methods.starima.levels import waves_at
from sthpc.methods.starima.operators import Factors, Operator, Terms, stepwise
from sthpc.methods.starima.transfer import Transfer
from sthpc.methods.starima.weights import Weights

Inputs = Mapping[str, Floats]

LONGEST_WARM_UP = 2000
_SITES_AT_ONCE = 2000
_VALUES_AT_ONCE = 10**6


@dataclass(frozen=True)
class Starima:
    """A space-time ARIMA model. With W_l the weights of spatial order l, its noise is

        n(t) = sum of phi[k, l] W_l n(t - k) - sum of theta[k, l] W_l e(t - k) + e(t)

    and the differenced series is `mean` + n + the effects of the inputs. A series is an array of
    (times, sites), at evenly spaced times; lags and steps count those times.

    Parameters
    ----------
    weights
        Which sites neighbour which.
    phi, theta
        The autoregressive and moving-average coefficients, by (time lag from 1, spatial order).
    sigma
        The standard deviation of the errors e, in the unit of the series.
    mean
        Of the differenced series less the inputs' effects: one number, or one for each site.
    difference, seasonal_difference
        How often the series is differenced at lag 1, and at lag `period`.
    period
        The times in a season.
    transfers
        A `Transfer` for each input, by its name.
    error_root
        A matrix R with a column for each site. The errors then have the covariance R'R, in place
        of sigma^2 I.
    seasonal_phi, seasonal_theta
        Multiplicative factors, by (lag in periods from 1, spatial order). They act first.
    waves
        A seasonal mean, which adds to `mean`: an array of (waves, sites) with the amplitudes of
        cos(2 pi t / period), sin(2 pi t / period), cos(4 pi t / period) and so on. The time t is 0
        at the first that differencing leaves.

    Examples
    --------
    >>> model = Starima(Weights.lattice(3, 4), phi={(1, 0): 0.5, (1, 1): 0.3}, mean=10.0)
    >>> z, _ = model.simulate(200, seed=1)
    >>> model.forecast(z, steps=3).shape
    (3, 12)
    """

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
    seasonal_phi: Terms = field(default_factory=dict)
    seasonal_theta: Terms = field(default_factory=dict)
    waves: Floats | None = None

    def __post_init__(self) -> None:
        direct_terms = [transfer.omega for transfer in self.transfers.values()]
        for first, group in ((1, self.recursive_terms), (0, direct_terms)):
            for lag, order in chain.from_iterable(group):
                if lag < first or not 0 <= order <= self.weights.order:
                    raise InputError(
                        f"The term ({lag}, {order}) needs a time lag from {first}, and a spatial "
                        f"order from 0 to {self.weights.order}."
                    )
        if self.period < 2 and (self.seasonal_phi or self.seasonal_theta or self.waves is not None):
            raise InputError("Seasonal terms and waves need a period of 2 or more.")
        square = self.weights.sites, self.weights.sites
        for transfer in self.transfers.values():
            if any(lag < 0 or np.shape(m) != square for lag, m in transfer.site_omega.items()):
                raise InputError(f"site_omega needs time lags from 0, and matrices of {square}.")

    @property
    def recursive_terms(self) -> list[Terms]:
        """Those that feed a series back into itself, and so may be unstable."""
        deltas = (transfer.delta for transfer in self.transfers.values())
        return [self.phi, self.theta, self.seasonal_phi, self.seasonal_theta, *deltas]

    def operator(self, terms: Terms) -> Operator:
        return Operator(self.weights, terms)

    def in_times(self, seasonal: Terms) -> Terms:
        """With their lags counted in times, not in periods."""
        return {(lag * self.period, order): value for (lag, order), value in seasonal.items()}

    @property
    def ar(self) -> Factors:
        return Factors(self.operator(self.phi), self.operator(self.in_times(self.seasonal_phi)))

    @property
    def ma(self) -> Factors:
        return Factors(self.operator(self.theta), self.operator(self.in_times(self.seasonal_theta)))

    def roots(self) -> tuple[float, float]:
        """The larger of each side's two factors, AR and MA. A seasonal one's is for a period."""
        ar = max(self.operator(terms).root() for terms in (self.phi, self.seasonal_phi))
        ma = max(self.operator(terms).root() for terms in (self.theta, self.seasonal_theta))
        return ar, ma

    def level(self, times: range) -> Any:
        """The mean at these times of the differenced series, with the seasonal one."""
        if self.waves is None:
            return self.mean
        return self.mean + waves_at(times, len(self.waves), self.period) @ self.waves

    @property
    def integration(self) -> dict[int, float]:
        """The series is its difference plus these multiples of its own lags."""
        polynomial = np.ones(1)
        for lag in [1] * self.difference + [self.period] * self.seasonal_difference:
            polynomial = np.pad(polynomial, (0, lag)) - np.pad(polynomial, (lag, 0))
        return {lag: -float(factor) for lag, factor in enumerate(polynomial) if lag and factor}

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
        result = series[self.lost :]
        for lag, multiple in self.integration.items():
            result = result - multiple * series[self.lost - lag : -lag]
        return np.ascontiguousarray(np.broadcast_to(result, (len(result), self.weights.sites)))

    def driver(self, name: str, inputs: Inputs) -> Floats:
        """An input as its transfer sees it."""
        if name not in inputs:
            raise InputError(f"The model needs the input {name!r}.")
        transfer = self.transfers[name]
        mean = transfer.process.mean if transfer.process else 0
        return (self.differenced(inputs[name]) - mean) * transfer.gains

    def effect(self, name: str, driver: Floats) -> Floats:
        """What an input adds to the differenced series."""
        transfer = self.transfers[name]
        return self.operator(transfer.delta).recursion(transfer.omega_of(self.weights, driver))

    def noise(self, z: Floats, inputs: Inputs | None = None) -> Floats:
        effects = (self.effect(name, self.driver(name, inputs or {})) for name in self.transfers)
        differenced = self.differenced(z)
        return differenced - self.level(range(len(differenced))) - sum(effects)

    def whitened(self, noise: Floats) -> Floats:
        return self.ma.recursion(self.ar.removed_from(noise))

    def whitened_adjoint(self, errors: Floats) -> Floats:
        """The transpose of `whitened`, as a linear map of whole series."""
        backwards = self.ma.transposed().recursion(errors[::-1])
        return self.ar.transposed().removed_from(backwards)[::-1]

    def residuals(self, z: Floats, inputs: Inputs | None = None) -> Floats:
        """The errors that would have produced `z`, if all before it was 0.

        `inputs` has a series for each transfer, at the times of `z`. The result is an array of
        (times, sites) in the unit of `z`, and begins at the first time that differencing leaves.

        >>> model = Starima(Weights([]), phi={(1, 0): 0.5})
        >>> model.residuals(np.array([[2.0], [3.0], [1.0]])).ravel().tolist()
        [2.0, 2.0, -0.5]
        """
        return self.whitened(self.noise(z, inputs))

    def continued_noise(self, noise: Floats, steps: int) -> Floats:
        """The forecasts of the noise."""
        past = list(noise)
        errors = list(self.whitened(noise))
        phi = self.ar.matrices
        theta = self.ma.matrices
        for _ in range(steps):
            now = sum(matrix @ past[-lag] for lag, matrix in phi.items() if lag <= len(past))
            now -= sum(matrix @ errors[-lag] for lag, matrix in theta.items() if lag <= len(past))
            errors.append(np.zeros(self.weights.sites))
            past.append(now + errors[-1])
        return np.array(past[len(noise) :])

    def future_effect(self, name: str, inputs: Inputs, now: int, steps: int) -> Floats:
        """That of an input at the `steps` times after the first `now`."""
        whole = {name: self._continued_input(name, inputs, now + steps)}
        return self.effect(name, self.driver(name, whole))[-steps:]

    def _continued_input(self, name: str, inputs: Inputs, end: int) -> Floats:
        """Up to the time `end`: as far as it is given, and then forecast."""
        known = np.asarray(inputs[name], np.float64).reshape(len(inputs[name]), -1)[:end]
        if len(known) == end:
            return known
        if process := self.transfers[name].process:
            return np.vstack([known, process.forecast(known, end - len(known))])
        return np.pad(known, ((0, end - len(known)), (0, 0)), "edge")

    def integrated(self, past: Floats, differences: Floats) -> Floats:
        """The series that follows on `past` by these differences."""
        rows = list(past[len(past) - self.lost :])
        multiples = self.integration.items()
        for row in differences:
            rows.append(row + sum(multiple * rows[-lag] for lag, multiple in multiples))
        return np.array(rows[self.lost :])

    def forecast(self, z: Floats, steps: int, inputs: Inputs | None = None) -> Floats:
        """The expected series at the `steps` times after `z`, as an array of (steps, sites).

        `inputs` has a series for each transfer. One may run on beyond `z`, if its future is known;
        otherwise it is forecast too.

        >>> model = Starima(Weights([]), phi={(1, 0): 0.5}, mean=10.0)
        >>> model.forecast(np.array([[11.0], [14.0]]), steps=3).ravel().tolist()
        [12.0, 11.0, 10.5]
        """
        inputs = inputs or {}
        noise = self.noise(z, {name: values[: len(z)] for name, values in inputs.items()})
        differences = self.continued_noise(noise, steps)
        differences += self.level(range(len(noise), len(noise) + steps))
        for name in self.transfers:
            differences += self.future_effect(name, inputs, len(z), steps)
        return self.integrated(np.reshape(z, (len(z), -1)), differences)

    def responses(self, shocks: Iterable[Any], source: str | None = None) -> Iterator[Any]:
        """Of z, from rest, to its own errors or to those of the input that is their `source`."""
        if source is None:
            differences = self._noise_responses(shocks)
        else:
            transfer = self.transfers[source]
            assert transfer.process
            gains = np.broadcast_to(np.asarray(transfer.gains, np.float64), self.weights.sites)
            scaling = {0: sparse.diags_array(gains, format="csr")}
            driver = stepwise(transfer.process._noise_responses(shocks), scaling, {})
            omega = transfer.omega_matrices(self.weights)
            delta = self.operator(transfer.delta).matrices
            differences = stepwise(driver, omega, delta)
        return stepwise(differences, {0: 1}, self.integration)

    def _noise_responses(self, shocks: Iterable[Any]) -> Iterator[Any]:
        theta = {lag: -matrix for lag, matrix in self.ma.matrices.items()}
        return stepwise(shocks, {0: 1} | theta, self.ar.matrices)

    @property
    def sources(self) -> dict[str | None, "Starima"]:
        """The models whose errors reach z."""
        processes = {name: transfer.process for name, transfer in self.transfers.items()}
        return {None: self} | {name: process for name, process in processes.items() if process}

    def forecast_variance(self, steps: int, planned: Mapping[str, int] | None = None) -> Floats:
        """Of the errors of forecasts 1 to `steps` times ahead, as an array of (steps, sites).

        It is in the square of the series' unit. It takes the coefficients as known, and each input
        that has a `process` as forecast, after the number of steps for which it is `planned`.

        >>> Starima(Weights([]), phi={(1, 0): 0.5}, sigma=2).forecast_variance(3).ravel().tolist()
        [4.0, 5.0, 5.25]
        """
        squares = np.zeros((steps, self.weights.sites))
        for source, model in self.sources.items():
            known = (planned or {}).get(source or "", 0)
            for impulses in model._impulses():
                shocks = chain(repeat(None, known), [impulses], repeat(None))
                responses = self.responses(shocks, source)
                for step, response in enumerate(islice(responses, steps)):
                    if response is None:
                        continue
                    if sparse.issparse(response):  # what has faded need not be carried further
                        response.data[np.abs(response.data) < 1e-9 * model.sigma] = 0
                        response.eliminate_zeros()
                    squares[step] += (response * response).sum(axis=1)
        return np.cumsum(squares, axis=0)

    def _impulses(self) -> Iterator[Any]:
        """Columns whose outer products add up to the errors' covariance."""
        if self.error_root is not None:
            parts = np.array_split(
                self.error_root, math.ceil(self.error_root.size / _VALUES_AT_ONCE)
            )
            yield from (np.ascontiguousarray(part.T) for part in parts)
            return
        for first in range(0, self.weights.sites, _SITES_AT_ONCE):
            yield self.sigma * self.weights.matrices[0][:, first : first + _SITES_AT_ONCE]

    def simulate(
        self, steps: int, seed: int = 0, inputs: Inputs | None = None
    ) -> tuple[Floats, dict[str, Floats]]:
        """A series of `steps` times with Gaussian errors, and its inputs by name.

        Those not among `inputs` are drawn from their own `process`. The noise has run long enough
        to forget its start. An integrated series starts from 0. Equal seeds give equal series.

        >>> weights = Weights.lattice(2, 3)
        >>> dose = Transfer(omega={(1, 0): 2.0}, process=Starima(weights))
        >>> z, inputs = Starima(weights, transfers={"dose": dose}).simulate(50, seed=7)
        >>> z.shape, inputs["dose"].shape
        ((50, 6), (50, 6))
        """
        if steps <= self.lost:
            raise InputError(
                f"A simulation needs more than the {self.lost} times of its differences."
            )
        rng = np.random.default_rng(seed)
        count = self._warm_up() + self.ma.longest + steps - self.lost
        if self.error_root is None:
            errors = self.sigma * rng.standard_normal((count, self.weights.sites))
        else:
            errors = rng.standard_normal((count, len(self.error_root))) @ self.error_root
        noise = self.ar.recursion(self.ma.removed_from(errors))[self.lost - steps :]
        differences = noise + self.level(range(len(noise)))

        drawn = dict(inputs or {})
        for name, transfer in self.transfers.items():
            if transfer.process and name not in drawn:
                drawn[name], _ = transfer.process.simulate(steps, int(rng.integers(2**62)))
            differences += self.effect(name, self.driver(name, drawn))
        start = np.zeros((self.lost, self.weights.sites))
        return np.vstack([start, self.integrated(start, differences)]), drawn

    def _warm_up(self) -> int:
        """The times until the start has faded to e^-12 of its size, if it fades at all."""
        times = 0
        for terms, unit in ((self.phi, 1), (self.seasonal_phi, self.period)):
            root = self.operator(terms).root()
            if root < 1 - 1e-6:
                longest = max(LONGEST_WARM_UP, 20 * unit)
                times += min(unit * int(-12 / np.log(root + 1e-9)), longest)
        return times
