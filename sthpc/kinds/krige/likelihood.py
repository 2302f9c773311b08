"""The tasks that take a fit from the variogram's optimum to the likelihood's.

Each round sums the likelihood's terms across the workers, and takes one step. The rounds are all
planned, and skipped once the fit has settled. With many samples, it first settles on some terms.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sthpc.engine.plan import Task
from sthpc.kinds.krige.model import Mean, covariance_of
from sthpc.methods.arrays import Floats, Plain
from sthpc.methods.fitting import vecchia
from sthpc.methods.fitting.fisher_scoring import STEP, Parameters
from sthpc.methods.fitting.variogram_fit import Template
from sthpc.methods.geometry import positions_of, some_rows
from sthpc.methods.kriging.problem import Samples

_ROUNDS = 40
_TERMS_AT_FIRST = 12_000
_FIRST_TERMS = 2000
_TERMS_IN_A_TASK = 3000
_MOST_TASKS_IN_A_ROUND = 64


@dataclass
class Setting:
    samples: Samples
    mean: Mean
    start: Plain
    templates: Sequence[Template]
    is_nugget_free: bool

    @cached_property
    def parameters(self) -> Parameters:
        return Parameters(covariance_of(self.start), self.templates, self.is_nugget_free)

    @cached_property
    def terms(self) -> Floats:
        if self.mean.known is not None:
            return np.empty((0, len(self.samples.values)))
        return self.mean.terms(self.samples)


def maximized(
    field: Task,
    mean: Mean,
    start: Task,
    templates: Sequence[Template],
    nugget: float | None,
    count: int,
    size: int,
) -> Task:
    """`start` is the variogram's fit, and `size` the neighbours of each of the `count` samples."""
    arguments, best = (field, mean, start, templates, nugget is None), None
    setting = Task("setting", Setting, arguments, saved=False, seconds=0.001)
    unknowns = 2 + sum(len(own.unknowns) for own in templates)
    for terms in (_TERMS_AT_FIRST, count) if count > 3 * _TERMS_AT_FIRST else (count,):
        parts = min(-(-terms // _TERMS_IN_A_TASK), _MOST_TASKS_IN_A_ROUND)
        seconds = terms / parts * size**2 * unknowns * (1 + len(templates)) * 2e-9
        sets = [
            Task(
                "neighbours",
                find_sets,
                (field, mean, size, terms, n, parts),
                seconds=seconds / 2,
                temporary=True,
            )
            for n in range(parts)
        ]
        states = [Task("likelihood", begin, (setting, best))]
        for number in range(_ROUNDS):
            options: dict[str, Any] = {"only_if": states[-1], "seconds": seconds * (number < 8)}
            sums = [
                Task("likelihood", add_up, (setting, states[-1], own), temporary=True, **options)
                for own in sets
            ]
            options["seconds"] = 0.001
            states.append(Task("likelihood", advance, (setting, states[-1], *sums), **options))
        best = Task("likelihood", last_of, tuple(states))
    return Task("fit", conclude, (setting, best))


def find_sets(
    samples: Samples, mean: Mean, size: int, terms: int, part: int, parts: int
) -> np.ndarray:
    # The first terms in the order span the whole region, and alone fix the trend and long ranges.
    first = min(_FIRST_TERMS, terms)
    ranks = np.append(
        np.arange(first), first + some_rows(len(samples.values) - first, terms - first)
    )
    ranks = np.array_split(ranks, parts)[part]
    return vecchia.conditioning_sets(positions_of(samples.places, mean.sphere), ranks, size)


def begin(setting: Setting, earlier: Plain | None) -> Plain | None:
    """A state has the point to try; and after a round, all that `Parameters.step` remembers."""
    if "problem" in setting.start:
        return None
    if earlier:
        return {"trial": earlier["best"]}
    trend = np.linalg.lstsq(setting.terms.T, setting.samples.values)[0]
    return {"trial": np.append(setting.parameters.first, trend)}


def add_up(setting: Setting, state: Plain, sets: np.ndarray) -> Sequence[Any] | None:
    if "trial" not in state:
        return None
    parameters, samples, mean = setting.parameters, setting.samples, setting.mean
    point, trend = np.split(state["trial"], [len(parameters.first)])
    residuals = samples.values - trend @ setting.terms - (mean.known or 0)
    positions = positions_of(samples.places, mean.sphere)
    return vecchia.likelihood_sums(
        parameters.around(point), STEP, positions, setting.terms, residuals, sets
    )


def advance(setting: Setting, state: Plain, *parts: Sequence[Any]) -> Plain | None:
    """A state without a trial has settled, and the one after it is None."""
    if "trial" not in state:
        return None
    found = vecchia.Sums(*map(sum, zip(*parts, strict=True)))  # type: ignore[arg-type]
    return setting.parameters.step(state, found)


def last_of(*states: Plain | None) -> Plain | None:
    return next((state for state in reversed(states) if state), None)


def conclude(setting: Setting, state: Plain | None) -> Plain:
    if state is None:
        return setting.start
    if not np.isfinite(state["sums"][0]):
        return {"problem": "The model is singular, so it has no likelihood. Allow a nugget."}
    parameters = setting.parameters
    covariance = parameters.covariance_at(state["best"][: len(parameters.first)])
    found = {"log_likelihood": state["sums"][0], "converged": "trial" not in state}
    return {**setting.start, "covariance": asdict(covariance)} | found
