"""The steps that choose the terms of a series without inputs: its season first, then the rest."""

from collections.abc import Sequence
from dataclasses import dataclass

from sthpc.methods.starima.parameters import NO_SEASON, NoiseTerms, Season
from sthpc.methods.starima.problem import Problem
from sthpc.methods.starima.selection import Candidate, Choice, FailedFit, choose, fit_terms
from sthpc.methods.starima.specification import Specification
from sthpc.methods.steps import Deferred, Step

# The rough cost of a fit, in passes over the series.
_AR_PASSES = 10
_ARMA_PASSES = 60
_PASSES_FOR_GAPS = 3000


def fit_seconds(pass_seconds: float, passes: int = _AR_PASSES, has_gaps: bool = False) -> float:
    return 0.01 + (passes + has_gaps * _PASSES_FOR_GAPS) * pass_seconds


@dataclass(frozen=True)
class NoiseSearch:
    step: Step
    specification: Specification
    pass_seconds: float

    def choose(self, problem: Deferred[Problem]) -> Deferred[Choice]:
        given = self.specification
        season: Deferred[Season] = given.seasons[0]
        if len(given.seasons) > 1:
            choice = self._best(problem, [given.provisional_noise], given.seasons)
            if given.noise:
                return choice
            season = self.step("season", _season_of, choice, saved=False, seconds=0.001)
        return self._best(problem, given.candidates, [season])

    def completed(self, problem: Deferred[Problem]) -> Deferred[Problem]:
        """With any missing values drawn from the provisional model.

        To fit each candidate with its gaps would take a hundred times as long.
        """
        given = self.specification
        if not given.has_gaps:
            return problem
        pilot = self._best(problem, [given.provisional_noise], given.seasons[-1:])
        seconds = fit_seconds(self.pass_seconds, has_gaps=True)
        return self.step("draw", drawn_from, problem, pilot, saved=False, seconds=seconds)

    def _best(
        self,
        problem: Deferred[Problem],
        candidates: Sequence[NoiseTerms],
        seasons: Sequence[Deferred[Season]],
    ) -> Deferred[Choice]:
        """BIC compares them on the same times."""
        given = self.specification
        first = max(terms.longest_ar_lag for terms in candidates) + given.seasonal_ar_lag
        fits: list[Deferred[Candidate | FailedFit]] = []
        for terms in candidates:
            for season in seasons:
                is_plain = season == NO_SEASON
                passes = _AR_PASSES if is_plain and not terms.theta else _ARMA_PASSES
                seconds = fit_seconds(self.pass_seconds, passes, given.has_gaps)
                seasonal = () if is_plain else (season,)  # which keeps a plain fit's key
                arguments = problem, terms, first, *seasonal
                fits.append(self.step("fit", fit_terms, *arguments, seconds=seconds))
        return self.step("choice", choose, *fits)


def drawn_from(problem: Problem, model: Choice) -> Problem:
    return problem.drawn(model.best)


def _season_of(choice: Choice) -> Season:
    return choice.best.season
