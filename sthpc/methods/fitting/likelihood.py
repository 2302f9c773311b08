"""The steps that take a fit from the variogram's optimum to the likelihood's.

Each round sums the likelihood's terms, in parts, and takes one step. A plan holds all the rounds,
and skips those after the fit has settled. With many samples, it first settles on some terms.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sthpc.methods.arrays import Floats, some_rows
from sthpc.methods.compiler import compile_times
from sthpc.methods.covariance.spatial import Covariance
from sthpc.methods.fitting import vecchia
from sthpc.methods.fitting.choice import SINGULAR, CovarianceFit, FailedFit, Fit
from sthpc.methods.fitting.fisher_scoring import STEP, Parameters, ScoringState
from sthpc.methods.fitting.variogram_fit import SpatialTemplate
from sthpc.methods.fitting.vecchia import Sums
from sthpc.methods.samples import Samples
from sthpc.methods.steps import Deferred, Step
from sthpc.methods.trend.basis import LinearTrend

_ROUNDS = 40
_LIKELY_ROUNDS = 8
_TERMS_AT_FIRST = 12_000
_FIRST_TERMS = 2000
_TERMS_IN_A_PART = 3000
_MOST_PARTS = 64


@dataclass
class _Problem:
    field: Samples
    trend: LinearTrend
    start: Fit
    template: SpatialTemplate

    @cached_property
    def parameters(self) -> Parameters:
        assert isinstance(self.start, CovarianceFit)
        assert isinstance(self.start.covariance, Covariance)
        return Parameters(self.start.covariance, self.template)

    @cached_property
    def terms(self) -> Floats:
        if self.trend.known is not None:
            return np.empty((0, len(self.field)))
        return self.trend.terms(self.field)


def maximize(
    step: Step,
    field: Deferred[Samples],
    trend: LinearTrend,
    start: Deferred[Fit],
    template: SpatialTemplate,
    count: int,
    neighbors: int,
) -> Deferred[Fit]:
    """`start` is the variogram's fit. Each of the `count` samples has so many `neighbors`."""
    compile_times.expect(compile_times.LIKELIHOOD)
    components = template.components
    problem = step(
        "setting",
        _Problem,
        field,
        trend,
        start,
        template,
        identity=(field, trend, start, components, template.nugget is None),
        saved=False,
        seconds=0.001,
    )
    matrices = 2 + sum(len(component.unknowns) for component in components)
    best = None
    for terms in (_TERMS_AT_FIRST, count) if count > 3 * _TERMS_AT_FIRST else (count,):
        parts = min(-(-terms // _TERMS_IN_A_PART), _MOST_PARTS)
        seconds = terms / parts * neighbors**2 * matrices * (1 + len(components)) * 2e-9
        sets = [
            step(
                "neighbours",
                _find_sets,
                field,
                neighbors,
                terms,
                part,
                parts,
                identity=(field, trend, neighbors, terms, part, parts),
                seconds=7e-7 * count + 7e-7 * neighbors * terms / parts,
                temporary=True,
            )
            for part in range(parts)
        ]
        best = _climb(step, problem, best, sets, seconds)
    return step("fit", _conclude, problem, best)


def _climb(
    step: Step,
    problem: Deferred[_Problem],
    earlier: Deferred[ScoringState | None],
    sets: list[Deferred[np.ndarray]],
    seconds: float,
) -> Deferred[ScoringState | None]:
    states = [step("likelihood", _begin, problem, earlier)]
    for number in range(_ROUNDS):
        state = states[-1]
        cost = seconds if number < _LIKELY_ROUNDS else 0.0
        sums = [
            step(
                "likelihood",
                _add_up,
                problem,
                state,
                part,
                only_if=state,
                seconds=cost,
                temporary=True,
            )
            for part in sets
        ]
        states.append(
            step("likelihood", _advance, problem, state, *sums, only_if=state, seconds=0.001)
        )
    return step("likelihood", _last_of, *states)


def _find_sets(field: Samples, neighbors: int, terms: int, part: int, parts: int) -> np.ndarray:
    # The first terms in the order span the whole region, and alone fix the trend and long ranges.
    first = min(_FIRST_TERMS, terms)
    ranks = np.append(np.arange(first), first + some_rows(len(field) - first, terms - first))
    return vecchia.conditioning_sets(field.positions, np.array_split(ranks, parts)[part], neighbors)


def _begin(problem: _Problem, earlier: ScoringState | None) -> ScoringState | None:
    if isinstance(problem.start, FailedFit):
        return None
    if earlier:
        return ScoringState(trial=earlier.best)
    coefficients = np.linalg.lstsq(problem.terms.T, problem.field.values)[0]
    return ScoringState(trial=np.append(problem.parameters.first, coefficients))


def _add_up(problem: _Problem, state: ScoringState, sets: np.ndarray) -> Sums | None:
    if state.trial is None:
        return None
    point, coefficients = np.split(state.trial, [len(problem.parameters.first)])
    residuals = problem.field.values - coefficients @ problem.terms - (problem.trend.known or 0)
    covariances = problem.parameters.around(point)
    positions = problem.field.positions
    return vecchia.likelihood_sums(covariances, STEP, positions, problem.terms, residuals, sets)


def _advance(problem: _Problem, state: ScoringState, *parts: Sums) -> ScoringState | None:
    """The state after a settled one is None."""
    if state.trial is None:
        return None
    found = Sums(*map(sum, zip(*parts, strict=True)))  # type: ignore[arg-type]
    return problem.parameters.step(state, found)


def _last_of(*states: ScoringState | None) -> ScoringState | None:
    return next((state for state in reversed(states) if state), None)


def _conclude(problem: _Problem, state: ScoringState | None) -> Fit:
    if state is None or isinstance(problem.start, FailedFit):
        return problem.start
    assert state.best is not None and state.sums
    if not np.isfinite(state.sums.log_likelihood):
        return SINGULAR
    return replace(
        problem.start,
        covariance=problem.parameters.covariance_at(state.best[: len(problem.parameters.first)]),
        log_likelihood=state.sums.log_likelihood,
        converged=state.trial is None,
    )
