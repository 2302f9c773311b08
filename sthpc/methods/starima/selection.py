"""Fitting candidate models, and choosing among them by BIC."""

from dataclasses import dataclass
from typing import NamedTuple

from sthpc.errors import InputError
from sthpc.methods.starima.parameters import NoiseTerms, Parameters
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
        return FailedFit("No transfer could be identified.")
    try:
        fit = problem.fit(start, first)
    except InputError as error:
        return FailedFit(str(error))
    model = fit.plain_model
    is_stable = all(model.operator(terms).root() < 1 for terms in model.recursive_terms)
    return Candidate(Parameters.of(model), fit.bic, is_stable and fit.converged)


def fit_terms(problem: Problem, terms: NoiseTerms, first: int) -> Candidate | FailedFit:
    return fit_candidate(problem, terms.at_zero(), first)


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
