"""Rolling-origin evaluation of a model's forecasts, beside those of simpler rivals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.scores import normal_reach
from sthpc.methods.starima.forecast_errors import model_errors, persistence_errors, site_ar_errors
from sthpc.methods.starima.gaps import filled_by_forecasts
from sthpc.methods.starima.noise_search import fit_seconds
from sthpc.methods.starima.problem import Problem
from sthpc.methods.starima.selection import Choice
from sthpc.methods.steps import Deferred, Step

_ERRORS_AT_ONCE = 2_000_000
_SUMS_AT_ONCE = 500


class Scores(NamedTuple):
    """By step. `scored` counts the forecasts."""

    rmse: Floats
    persistence_rmse: Floats
    site_ar_rmse: Floats
    mae: Floats
    coverage: Floats
    scored: Integers


@dataclass
class ErrorSums:
    """By step and site, over the origins of the forecasts."""

    squared: Floats
    persistence_squared: Floats
    site_ar_squared: Floats
    absolute: Floats
    covered: Floats
    scored: Floats

    def scores(self) -> Scores:
        """NaN for a step that no origin leaves room for."""
        count = self.scored.sum(axis=1)
        with np.errstate(invalid="ignore"):
            return Scores(
                rmse=np.sqrt(self.squared.sum(axis=1) / count),
                persistence_rmse=np.sqrt(self.persistence_squared.sum(axis=1) / count),
                site_ar_rmse=np.sqrt(self.site_ar_squared.sum(axis=1) / count),
                mae=self.absolute.sum(axis=1) / count,
                coverage=self.covered.sum(axis=1) / count,
                scored=count.astype(np.int64),
            )

    def site_rmse(self) -> Floats:
        with np.errstate(invalid="ignore"):
            return np.sqrt(self.squared / self.scored)


def evaluate(
    step: Step,
    problem: Deferred[Problem],
    model: Deferred[Choice],
    origins: range,
    refits: int,
    steps: int,
    level: float,
    pass_seconds: float = 0.0,
    has_gaps: bool = False,
) -> Deferred[ErrorSums]:
    """Forecasts `steps` ahead from each origin, which counts the times known.

    The origins are split into `refits` runs, and the model is fitted again before each.
    """
    edges = np.unique(np.linspace(origins.start, origins.stop, refits + 1).astype(int))
    seconds = fit_seconds(pass_seconds, 50 + steps, has_gaps)
    sums = [
        step("evaluation", _sum_errors, problem, model, first, end, steps, level, seconds=seconds)
        for first, end in pairwise(edges.tolist())
    ]
    return _total(step, sums)


def _sum_errors(
    problem: Problem, choice: Choice, first: int, end: int, steps: int, level: float
) -> ErrorSums:
    """Over the origins from `first` to `end`, of the model fitted up to the first."""
    z = problem.z
    sites = problem.weights.sites
    model, completed = problem.until(first).refit(choice.best)
    if problem.options.has_gaps:
        z = filled_by_forecasts(model, np.vstack([completed, z[first:]]), problem.inputs)
    was_fitted = np.count_nonzero(~np.isnan(problem.z[:first]), axis=0) > 0
    reach = normal_reach(level) * np.sqrt(model.forecast_variance(steps))
    sums = ErrorSums(*(np.zeros((steps, sites)) for _ in fields(ErrorSums)))
    batches = math.ceil((end - first) * sites / _ERRORS_AT_ONCE)
    for origins in np.array_split(np.arange(first, end), batches):
        by_step = zip(
            model_errors(model, z, problem.inputs, origins, steps),
            site_ar_errors(model, z, problem.options.centered, first, origins, steps),
            persistence_errors(problem.z, origins, steps),
            strict=True,
        )
        for ahead, (*of_each, with_gaps) in enumerate(by_step):
            # A forecast counts if its site was observed in the fit, at the origin and at its time.
            is_scored = was_fitted[:, None] & ~np.isnan(with_gaps)
            errors, site_ar, persistence = np.where(is_scored, [*of_each, with_gaps], np.nan)
            sums.squared[ahead] += np.nansum(errors**2, axis=1)
            sums.persistence_squared[ahead] += np.nansum(persistence**2, axis=1)
            sums.site_ar_squared[ahead] += np.nansum(site_ar**2, axis=1)
            sums.absolute[ahead] += np.nansum(np.abs(errors), axis=1)
            sums.covered[ahead] += (np.abs(errors) <= reach[ahead, :, None]).sum(axis=1)
            sums.scored[ahead] += is_scored.sum(axis=1)
    return sums


def _total(step: Step, parts: Sequence[Deferred[ErrorSums]]) -> Deferred[ErrorSums]:
    """In a tree, so that no step holds too many."""
    if len(parts) > _SUMS_AT_ONCE:
        starts = range(0, len(parts), _SUMS_AT_ONCE)
        return _total(step, [_total(step, parts[n : n + _SUMS_AT_ONCE]) for n in starts])
    return step("total", _add, *parts, seconds=0.0005)


def _add(*parts: ErrorSums) -> ErrorSums:
    totals: dict[str, Any] = {
        field.name: sum(getattr(part, field.name) for part in parts) for field in fields(ErrorSums)
    }
    return ErrorSums(**totals)
