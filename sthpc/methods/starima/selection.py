"""Fitting candidate models, and choosing among them by BIC."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from sthpc.errors import InputError
from sthpc.methods.starima.aliasing import check_inputs
from sthpc.methods.starima.estimation import StarimaFit
from sthpc.methods.starima.parameters import NO_SEASON, NoiseTerms, Parameters, Season
from sthpc.methods.starima.problem import Problem


@dataclass(frozen=True)
class Candidate:
    """A fitted model. It is `sound` if it is stable and its fit converged."""

    parameters: Parameters
    bic: float
    sound: bool


@dataclass(frozen=True)
class FailedFit:
    """A result and not an error, since another candidate may still be fitted."""

    reason: str


NO_TRANSFER = FailedFit("No transfer could be identified.")


class Rank(NamedTuple):
    """A candidate's row in the ranking. `model` names its orders."""

    model: str
    bic: float
    sigma2: float
    sound: bool


@dataclass(frozen=True)
class Choice:
    best: Parameters
    ranking: tuple[Rank, ...]


def fit_candidate(problem: Problem, start: Parameters | None, first: int) -> Candidate | FailedFit:
    """`start` is None for a transfer that the data do not suggest."""
    if start is None:
        return NO_TRANSFER
    try:
        check_inputs(problem, start)
        fit = problem.fit(start, first)
    except InputError as error:
        return FailedFit(str(error))
    model = fit.plain_model
    is_stable = all(model.operator(terms).root() < 1 for terms in model.recursive_terms)
    return Candidate(Parameters.of(model), _bic_of(fit), is_stable and fit.converged)


def _bic_of(fit: StarimaFit) -> float:
    """Sites that move together multiply what a needless term gains by chance. Seasonal terms, of
    which a pair can all but cancel, are charged for that."""
    seasonal = len(fit.plain_model.seasonal_phi) + len(fit.plain_model.seasonal_theta)
    if not (seasonal and fit.is_correlated):
        return fit.bic
    times, sites = fit.errors.shape
    excess = max(2 * fit.sphericity.statistic / fit.errors.size - sites / times, 0)
    return fit.bic + seasonal * excess * math.log(fit.errors.size)


def fit_terms(
    problem: Problem, terms: NoiseTerms, first: int, season: Season = NO_SEASON
) -> Candidate | FailedFit:
    return fit_candidate(problem, season.added_to(terms.at_zero()), first)


def choose(*fits: Candidate | FailedFit) -> Choice:
    """The least BIC wins; but any sound candidate goes before all that are not."""
    failures = [fit for fit in fits if isinstance(fit, FailedFit)]
    candidates = [fit for fit in fits if isinstance(fit, Candidate)]
    if not candidates:
        raise InputError(failures[0].reason)
    candidates.sort(key=lambda fit: (not fit.sound, fit.bic))
    ranking = tuple(
        Rank(fit.parameters.orders_text, fit.bic, fit.parameters.sigma**2, fit.sound)
        for fit in candidates
    )
    return Choice(candidates[0].parameters, ranking)
