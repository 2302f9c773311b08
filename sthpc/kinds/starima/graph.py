"""The tasks that choose and fit a STARIMA job's model.

With inputs, they are the six steps of the paper's section IV:

inputs' models -> cross-correlations -> transfers -> noise series -> its model -> joint fit
"""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

from sthpc.engine.plan import Task
from sthpc.kinds.starima import fitting, transfers
from sthpc.kinds.starima import summary as account
from sthpc.kinds.starima.fitting import INTERVENTION, Study
from sthpc.kinds.starima.settings import Input, Orders, Settings, Term, terms_up_to
from sthpc.methods.arrays import Plain

_RESPONSES: dict[str, Plain] = {
    "site": {"omega": [(0, 0, 1.0)], "delta": [], "gains": 0.0},
    "common": {"omega": [(0, 0)], "delta": []},
    "gradual": {"omega": [(0, 0)], "delta": [(1, 0, 0.5)]},
}


class Chosen(NamedTuple):
    """`noise` has the ranking of the candidates."""

    model: Task
    noise: Task
    descriptions: list[Task]


def candidates(
    asked: Orders, settings: Settings, order: int
) -> list[tuple[list[Term], list[Term]]]:
    """Those given; or each number of time lags, with each spatial order at all of them."""
    if asked.terms is not None:
        return [asked.terms]
    ar, ma = (
        [
            [],
            *(terms_up_to([own] * lags) for lags in range(1, most + 1) for own in range(order + 1)),
        ]
        for most in (settings.identify.max_ar, settings.identify.max_ma)
    )
    return list(itertools.product(ar, ma))


class Graph:
    def __init__(self, settings: Settings, study: Task, order: int, values: int, lags: int) -> None:
        self._settings, self._study, self._order, self._lags = settings, study, order, lags
        self.pass_seconds = 2e-4 + 4e-9 * values * (1 + order)

    def chosen(self) -> Chosen:
        settings, study, descriptions = self._settings, self._study, []
        if not (settings.inputs or settings.intervention):
            model = self._best(study, settings.model)
            return Chosen(model, model, [])

        fixed = (
            {INTERVENTION: _RESPONSES[settings.intervention.shift]} if settings.intervention else {}
        )
        # Until the noise has a model of its own, a short autoregression stands in.
        ar, ma = settings.model.terms or (terms_up_to([self._order] * 2), [])
        stand_in, parts = {"phi": ar, "theta": ma}, list[Any]()
        for own in settings.inputs:
            process = self._best(_inline("input", Study.of_input, study, own.name), own)
            arguments, seconds = (
                (study, own.name, process, self._lags),
                self._lags * self.pass_seconds,
            )
            crossed = Task(
                "cross-correlation", transfers.cross_correlate, arguments, seconds=seconds
            )
            descriptions.append(Task("input", account.describe_input, (own.name, process, crossed)))
            parts += [self._transfer(own, stand_in, fixed, crossed, process), process]
        names = [own.name for own in settings.inputs]
        model = self._fitted(_inline("start", transfers.assemble, stand_in, fixed, names, *parts))
        if settings.model.terms is not None:
            return Chosen(model, model, descriptions)
        noise = self._best(_inline("noise", transfers.noise_study, study, model), settings.model)
        return Chosen(
            self._fitted(_inline("start", transfers.with_noise, model, noise)), noise, descriptions
        )

    def _transfer(
        self, own: Input, noise: Plain, fixed: Plain, crossed: Task, process: Task
    ) -> Any:
        if own.omega_terms:
            return {"omega": own.omega_terms, "delta": own.delta_terms or []}
        shapes = (
            _inline("shape", transfers.suggest, own.name, crossed, n)
            for n in range(transfers.SHAPES)
        )
        starts = (
            _inline("start", transfers.assemble, noise, fixed, [own.name], s, process)
            for s in shapes
        )
        first = max([self._lags, *(lag for lag, _ in noise["phi"])])
        best = Task(
            "choice", fitting.choose, tuple(self._fit(self._study, s, first, 10) for s in starts)
        )
        return _inline("transfer", transfers.transfer_of, best, own.name)

    def _best(self, study: Task, asked: Orders) -> Task:
        each = candidates(asked, self._settings, self._order)
        first = max((lag for ar, _ in each for lag, _ in ar), default=0)
        fits = [
            self._fit(study, {"phi": ar, "theta": ma}, first, 1 + 5 * bool(ma)) for ar, ma in each
        ]
        return Task("choice", fitting.choose, tuple(fits))

    def _fitted(self, start: Task) -> Task:
        return Task("choice", fitting.choose, (self._fit(self._study, start, 0, 10),))

    def _fit(self, study: Task, start: Task | Plain, first: int, effort: float) -> Task:
        return Task(
            "fit",
            fitting.fit,
            (study, start, first),
            seconds=0.01 + 10 * effort * self.pass_seconds,
        )


def _inline(name: str, function: Callable[..., Any], *arguments: Any) -> Task:
    return Task(name, function, arguments, saved=False, seconds=0.001)
