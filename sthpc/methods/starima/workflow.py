"""Finding the model of a series, by the six steps of Deutsch and Fujii's section IV.

1. Each input gets a model of its own.
2. That model filters both the input and the output.
3. Their cross-correlations suggest transfers, of which BIC picks one.
4. The series less the transfers is the noise.
5. The noise gets a model.
6. All coefficients are fitted together.

A series without inputs is its own noise, and needs step 5 alone. See `sthpc.methods.steps` for how
the work is run. A step's name and arguments make its key in a store.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

from sthpc.methods.starima.identification import (
    SUGGESTED_TRANSFERS,
    CrossCorrelations,
    cross_correlate,
    suggest_transfer,
)
from sthpc.methods.starima.intervention import INTERVENTION, SHIFT_STARTS, Shift
from sthpc.methods.starima.operators import Term
from sthpc.methods.starima.parameters import NoiseTerms, Parameters, TransferParameters, terms_up_to
from sthpc.methods.starima.problem import Problem
from sthpc.methods.starima.selection import Choice, choose, fit_candidate, fit_terms
from sthpc.methods.steps import Deferred, Result, Step

# The rough cost of a fit, in passes over the series.
_AR_PASSES = 10
_ARMA_PASSES = 60
_TRANSFER_PASSES = 100


class InputSpecification(NamedTuple):
    """The terms of the input's own model, and the start of its transfer. None is to be chosen."""

    name: str
    process: NoiseTerms | None = None
    transfer: TransferParameters | None = None


@dataclass(frozen=True)
class Specification:
    """What is given of a model, and how far to search for the rest.

    Candidates have up to `max_ar` and `max_ma` time lags, and spatial orders up to `max_order`.
    """

    max_order: int
    max_ar: int
    max_ma: int
    noise: NoiseTerms | None = None
    inputs: Sequence[InputSpecification] = ()
    shift: Shift | None = None

    def candidates(self, given: NoiseTerms | None) -> list[NoiseTerms]:
        """The terms given; or else all that are searched, with the largest model last."""
        if given:
            return [given]
        pairs = product(self._term_sets(self.max_ar), self._term_sets(self.max_ma))
        return [NoiseTerms(phi, theta) for phi, theta in pairs]

    def _term_sets(self, most_lags: int) -> list[list[Term]]:
        """No terms; and each number of time lags, with each spatial order at all of them."""
        shapes = product(range(1, most_lags + 1), range(self.max_order + 1))
        return [[], *(terms_up_to([order] * lags) for lags, order in shapes)]


class IdentifiedInput(NamedTuple):
    name: str
    process: Deferred[Choice]
    cross_correlations: Deferred[CrossCorrelations]
    transfer: Deferred[TransferParameters | None]


class FoundModel(NamedTuple):
    """`noise` has the ranking of the candidates for the noise."""

    model: Deferred[Choice]
    noise: Deferred[Choice]
    inputs: list[IdentifiedInput]


def seconds_per_pass(values: int, spatial_order: int) -> float:
    """The rough time to filter a series of so many values once."""
    return 2e-4 + 4e-9 * values * (1 + spatial_order)


def find_model(
    step: Step,
    problem: Deferred[Problem],
    specification: Specification,
    lags: int,
    pass_seconds: float = 0.0,
) -> FoundModel:
    """Transfers are sought within `lags` times. `pass_seconds` only serves to plan the work."""
    return _Search(step, problem, specification, lags, pass_seconds).run()


@dataclass(frozen=True)
class _Search:
    step: Step
    problem: Deferred[Problem]
    specification: Specification
    lags: int
    pass_seconds: float

    def run(self) -> FoundModel:
        given = self.specification
        if not (given.inputs or given.shift):
            model = self._choose_terms(self.problem, given.noise)
            return FoundModel(model, model, [])

        inputs = [self._identify_input(series) for series in given.inputs]
        model = self._fit_jointly(self._start(inputs))
        if given.noise:
            return FoundModel(model, model, inputs)

        noise_problem = self._quick("noise", _noise_problem, self.problem, model)
        noise = self._choose_terms(noise_problem, None)
        model = self._fit_jointly(self._quick("start", _with_noise, model, noise))
        return FoundModel(model, noise, inputs)

    def _identify_input(self, given: InputSpecification) -> IdentifiedInput:
        """Steps 1 to 3."""
        name = given.name
        input_problem = self._quick("input", Problem.of_input, self.problem, name)
        process = self._choose_terms(input_problem, given.process)
        arguments = self.problem, name, process, self.lags
        seconds = self.lags * self.pass_seconds
        crossed = self.step("cross-correlation", cross_correlate, *arguments, seconds=seconds)
        if given.transfer:
            return IdentifiedInput(name, process, crossed, given.transfer)

        # BIC compares the transfers on the same times.
        first = max(self.lags, self._provisional_noise.longest_ar_lag)
        seconds = self._seconds(_TRANSFER_PASSES)
        fits = []
        for number in range(SUGGESTED_TRANSFERS):
            suggestion = self._quick("shape", suggest_transfer, name, crossed, number)
            start = self._start([IdentifiedInput(name, process, crossed, suggestion)])
            fits.append(
                self.step("fit", fit_candidate, self.problem, start, first, seconds=seconds)
            )
        best = self.step("choice", choose, *fits)
        transfer = self._quick("transfer", _transfer_of, best, name)
        return IdentifiedInput(name, process, crossed, transfer)

    def _choose_terms(
        self, problem: Deferred[Problem], given: NoiseTerms | None
    ) -> Deferred[Choice]:
        """The model of an input or of the noise. BIC compares the candidates on the same times."""
        candidates = self.specification.candidates(given)
        first = max(terms.longest_ar_lag for terms in candidates)
        fits = []
        for terms in candidates:
            seconds = self._seconds(_ARMA_PASSES if terms.theta else _AR_PASSES)
            fits.append(self.step("fit", fit_terms, problem, terms, first, seconds=seconds))
        return self.step("choice", choose, *fits)

    def _fit_jointly(self, start: Deferred[Parameters | None]) -> Deferred[Choice]:
        seconds = self._seconds(_TRANSFER_PASSES)
        fit = self.step("fit", fit_candidate, self.problem, start, 0, seconds=seconds)
        return self.step("choice", choose, fit)

    @property
    def _provisional_noise(self) -> NoiseTerms:
        """Until the noise has a model of its own, a short autoregression stands in."""
        given = self.specification
        return given.noise or NoiseTerms(terms_up_to([given.max_order] * 2))

    def _start(self, inputs: Sequence[IdentifiedInput]) -> Deferred[Parameters | None]:
        """For a fit with these inputs, and any intervention."""
        shift = self.specification.shift
        schedules = {INTERVENTION: SHIFT_STARTS[shift]} if shift else {}
        names = [series.name for series in inputs]
        # A step waits only for those results that are arguments themselves.
        parts = [part for series in inputs for part in (series.transfer, series.process)]
        return self._quick("start", _assemble, self._provisional_noise, schedules, names, *parts)

    def _quick(
        self, name: str, function: Callable[..., Result], *arguments: Any
    ) -> Deferred[Result]:
        """A step that is cheaper to repeat than to save."""
        return self.step(name, function, *arguments, saved=False, seconds=0.001)

    def _seconds(self, passes: int) -> float:
        return 0.01 + passes * self.pass_seconds


def _assemble(
    noise: NoiseTerms,
    schedules: Mapping[str, TransferParameters],
    names: Sequence[str],
    *parts: Any,
) -> Parameters | None:
    """`parts` are the transfer and the process of each named input in turn."""
    transfers = dict(schedules)
    for name, transfer, process in zip(names, parts[::2], parts[1::2], strict=True):
        if transfer is None:
            return None
        transfers[name] = replace(transfer, process=process.best)
    return replace(noise.at_zero(), transfers=transfers)


def _transfer_of(model: Choice, name: str) -> TransferParameters:
    return model.best.transfers[name]


def _noise_problem(problem: Problem, model: Choice) -> Problem:
    return problem.of_noise(model.best)


def _with_noise(model: Choice, noise: Choice) -> Parameters:
    return replace(model.best, phi=noise.best.phi, theta=noise.best.theta)
