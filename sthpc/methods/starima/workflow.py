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
from typing import Any, NamedTuple

from sthpc.methods.starima.identification import (
    SUGGESTED_TRANSFERS,
    CrossCorrelations,
    cross_correlate,
    suggest_transfer,
)
from sthpc.methods.starima.intervention import INTERVENTION, SHIFT_STARTS
from sthpc.methods.starima.link_search import (
    DECAYS,
    choose_transfer,
    doubt_common_gains,
    fit_by_site,
)
from sthpc.methods.starima.noise_search import NoiseSearch, fit_seconds
from sthpc.methods.starima.parameters import (
    NO_SEASON,
    NoiseTerms,
    Parameters,
    Season,
    TransferParameters,
)
from sthpc.methods.starima.problem import Problem
from sthpc.methods.starima.selection import Choice, choose, fit_candidate
from sthpc.methods.starima.specification import InputSpecification, Specification
from sthpc.methods.steps import Deferred, Result, Step

# The rough cost of a fit, in passes over the series.
_TRANSFER_PASSES = 100
_BY_SITE_PASSES = 1500


class IdentifiedInput(NamedTuple):
    name: str
    process: Deferred[Choice]
    cross_correlations: Deferred[CrossCorrelations]
    transfer: Deferred[TransferParameters | None]


class FoundModel(NamedTuple):
    """`noise` has the ranking of the candidates for the noise. The `problem` has its inputs' gaps
    filled."""

    problem: Deferred[Problem]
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
    for series in specification.inputs:
        if series.has_gaps:
            terms = specification.of_input(series).provisional_noise
            start = series.seasons[-1].added_to(terms.at_zero())
            arguments = problem, series.name, start, series.is_single_series
            seconds = fit_seconds(pass_seconds, has_gaps=True)
            problem = step("input gaps", _fill_input, *arguments, saved=False, seconds=seconds)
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
            search = self._search(given)
            if not (given.has_gaps and given.is_searched):
                model = search.choose(self.problem)
                return FoundModel(self.problem, model, model, [])
            noise = self._search(replace(given, has_gaps=False)).choose(
                search.completed(self.problem)
            )
            model = self._fit_jointly(self._quick("start", _best_of, noise))
            return FoundModel(self.problem, model, noise, [])

        complete = self._search(given).completed(self.problem)
        inputs = [self._identify_input(series, complete) for series in given.inputs]
        model = self._fit_jointly(self._start(inputs))
        if not given.is_searched:
            return FoundModel(self.problem, model, model, inputs)

        seconds = self._seconds(_TRANSFER_PASSES) if given.has_gaps else 0.001
        arguments = self.problem, model
        noise_problem = self.step("noise", _noise_problem, *arguments, saved=False, seconds=seconds)
        noise = self._search(replace(given, has_gaps=False)).choose(noise_problem)
        model = self._fit_jointly(self._quick("start", _with_noise, model, noise))
        return FoundModel(self.problem, model, noise, inputs)

    def _identify_input(
        self, given: InputSpecification, complete: Deferred[Problem]
    ) -> IdentifiedInput:
        """Steps 1 to 3."""
        name = given.name
        of_input = Problem.of_common_input if given.is_single_series else Problem.of_input
        input_problem = self._quick("input", of_input, self.problem, name)
        process = self._search(self.specification.of_input(given)).choose(input_problem)
        arguments = complete, name, process, self.lags
        seconds = self.lags * self.pass_seconds
        crossed = self.step("cross-correlation", cross_correlate, *arguments, seconds=seconds)
        found = IdentifiedInput(name, process, crossed, given.transfer)
        if given.transfer:
            return found

        fits = [] if given.gains == "site" else self._common_transfers(found)
        if given.gains != "common":
            fits += self._transfers_by_site(found, fits)
        best = self.step("choice", choose_transfer, name, self.lags, *fits, identity=tuple(fits))
        return found._replace(transfer=self._quick("transfer", _transfer_of, best, name))

    def _common_transfers(self, series: IdentifiedInput) -> list[Deferred[Any]]:
        seconds = self._seconds(_TRANSFER_PASSES)
        fits: list[Deferred[Any]] = []
        for number in range(SUGGESTED_TRANSFERS):
            arguments = series.cross_correlations, number
            identity = series.name, *arguments
            suggestion = self._quick("shape", suggest_transfer, *arguments, identity=identity)
            start = self._start([series._replace(transfer=suggestion)])
            fits.append(
                self.step("fit", fit_candidate, self.problem, start, self._first, seconds=seconds)
            )
        return fits

    def _transfers_by_site(
        self, series: IdentifiedInput, common: Sequence[Deferred[Any]]
    ) -> list[Deferred[Any]]:
        """They are skipped if one of the `common` ones passes the test at every site."""
        idle = self._start([series._replace(transfer=TransferParameters({}))])
        arguments = self.problem, idle, series.name, self.lags, *common
        seconds = self._seconds(_TRANSFER_PASSES if common else 0)
        doubt = self.step("gains", doubt_common_gains, *arguments, seconds=seconds)
        seconds = self._seconds(_BY_SITE_PASSES // 4 if common else _BY_SITE_PASSES)
        fits: list[Deferred[Any]] = []
        for decay in DECAYS:
            transfer = TransferParameters({}, {(1, 0): decay} if decay else {})
            start = self._start([series._replace(transfer=transfer)])
            search = self.problem, start, series.name, self.lags, self._first, doubt
            fits.append(
                self.step("fit by site", fit_by_site, *search, only_if=doubt, seconds=seconds)
            )
        return fits

    @property
    def _first(self) -> int:
        """BIC compares the transfers on the same times."""
        given = self.specification
        return max(self.lags, given.provisional_noise.longest_ar_lag + given.seasonal_ar_lag)

    def _search(self, specification: Specification) -> NoiseSearch:
        return NoiseSearch(self.step, specification, self.pass_seconds)

    def _fit_jointly(self, start: Deferred[Parameters | None]) -> Deferred[Choice]:
        seconds = self._seconds(_TRANSFER_PASSES)
        fit = self.step("fit", fit_candidate, self.problem, start, 0, seconds=seconds)
        return self.step("choice", choose, fit)

    def _start(self, inputs: Sequence[IdentifiedInput]) -> Deferred[Parameters | None]:
        """For a fit with these inputs, and any intervention."""
        given = self.specification
        schedules = {INTERVENTION: SHIFT_STARTS[given.shift]} if given.shift else {}
        names = [series.name for series in inputs]
        # A step waits only for those results that are arguments themselves.
        parts = [part for series in inputs for part in (series.transfer, series.process)]
        start = self._quick("start", _assemble, given.provisional_noise, schedules, names, *parts)
        if (season := given.seasons[-1]) == NO_SEASON:
            return start
        return self._quick("start", _with_season, start, season)

    def _quick(
        self, name: str, function: Callable[..., Result], *arguments: Any, **options: Any
    ) -> Deferred[Result]:
        """A step that is cheaper to repeat than to save."""
        return self.step(name, function, *arguments, saved=False, seconds=0.001, **options)

    def _seconds(self, passes: int) -> float:
        return fit_seconds(self.pass_seconds, passes, self.specification.has_gaps)


def _fill_input(problem: Problem, name: str, start: Parameters, is_single_series: bool) -> Problem:
    """With its expected values, whose errors leave the estimate of its effect unbiased."""
    own = problem.of_common_input(name) if is_single_series else problem.of_input(name)
    own = replace(own, options=replace(own.options, has_gaps=True))
    return problem.with_input(name, own.fit(start).completed)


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


def _best_of(choice: Choice) -> Parameters:
    return choice.best


def _with_season(start: Parameters | None, season: Season) -> Parameters | None:
    return start and season.added_to(start)


def _with_noise(model: Choice, noise: Choice) -> Parameters:
    kept = model.best
    return replace(noise.best, sigma=kept.sigma, mean=kept.mean, transfers=kept.transfers)
