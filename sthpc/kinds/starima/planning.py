"""From the settings of a STARIMA job to its plan.

series -> model -> account, forecast, evaluation, monitoring, control, simulation -> summary
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from sthpc.engine.plan import Chunk, Plan, Task, given, total
from sthpc.engine.resources import Budget
from sthpc.engine.results import Summary, TiledArray, Variable
from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.starima import (
    checks,
    fitting,
    records,  # noqa: F401 - it declares them
)
from sthpc.kinds.starima import forecasts as uses
from sthpc.kinds.starima import summary as account
from sthpc.kinds.starima.fitting import INTERVENTION, Rules
from sthpc.kinds.starima.graph import Graph
from sthpc.kinds.starima.neighbors import read_weights
from sthpc.kinds.starima.panel import Panel, positions, read_panel
from sthpc.kinds.starima.settings import Settings
from sthpc.methods.arrays import Floats
from sthpc.methods.starima.weights import Weights

_VALUES_IN_A_TILE = 2**22
_RECENT_TIMES = 100


def plan(settings: Settings, inputs: Inputs, budget: Budget) -> Plan:
    panel = read_panel(settings.data, settings.inputs, inputs) if settings.data else None
    weights, sites = read_weights(
        settings.weights, settings.sites, panel.sites if panel else None, inputs
    )
    planner = _Planner(settings, weights, sites, inputs, budget)
    if panel:
        planner.add_analysis(panel)
    else:
        planner.add_given_simulation()
    budget.check_arrays(planner.arrays, "Lower simulate.steps.")
    summary = Task("summary", account.gather, tuple(planner.parts))
    scores = ("rmse", "mae", "coverage", "bic") if settings.evaluate else ("bic", "sigma2")
    # A BIC compares only models of one series.
    subject = repr((settings.data, None if settings.evaluate else planner.rules.differencing))
    return Plan(summary, planner.arrays, planner.known, planner.memory, scores, subject)


class _Planner:
    """Gathers the `parts` of the summary, the `arrays` that tiles write, and what is `known`."""

    def __init__(
        self,
        settings: Settings,
        weights: Weights,
        sites: Sequence[str],
        inputs: Inputs,
        budget: Budget,
    ) -> None:
        self._settings, self._weights, self._sites = settings, weights, list(sites)
        self._inputs, self._budget, model = inputs, budget, settings.model
        self._matrices = given(
            "weights", [(m.data, m.indices, m.indptr) for m in weights.matrices[1:]]
        )
        self.rules = Rules(
            (model.difference, model.seasonal_difference, model.period or 1),
            model.is_centered,
            {"auto": None, "independent": False, "correlated": True}[model.errors],
            bool(settings.intervention and settings.intervention.shift == "site"),
        )
        self.parts: list[Task] = []
        self.arrays: dict[str, TiledArray] = {}
        self.memory, self.known = 0.0, Summary({"site": Variable(self._sites, ("site",))})

    def add_given_simulation(self) -> None:
        asked = self._settings.simulate
        assert asked
        assert asked.steps
        numbers = {"phi": asked.phi or [], "theta": asked.theta or [], "sigma": asked.sigma or 1.0}
        checks.check_given(numbers, self._weights, self._inputs)
        self._need(8 * 4 * len(self._sites) * (asked.steps + 2000), "A simulation")
        numbers["differencing"] = self.rules.differencing
        arguments = self._matrices, len(self._sites), numbers, asked.steps, asked.seed
        times = Variable(np.arange(1, asked.steps + 1), ("time",))
        self._add_series("simulation", ["value"], times, uses.simulate_given, arguments)
        line = f"{asked.steps:,} times of {len(self._sites):,} sites, from seed {asked.seed}"
        self.known |= Summary(lines={"Simulation": line})

    def add_analysis(self, panel: Panel) -> None:
        settings, weights, (times, sites) = self._settings, self._weights, panel.values.shape
        steps, level = settings.forecast.steps, settings.interval.level
        limits = checks.check(settings, panel, weights, self._inputs)
        future = max(steps, limits.lags + 1, (settings.simulate and settings.simulate.steps) or 0)
        schedule = self._schedule(panel, times + future + limits.longest_delay)
        held = len(panel.inputs) * (8 + 3 * weights.order) + 9 + 5 * weights.order
        dense = 100 * sites**2 * self.rules.by_site + 24 * min(sites, times) ** 2
        self._need(
            8 * sites * (times * held + 8 * future) + dense, f"{times:,} times of {sites:,} sites"
        )

        known_inputs = panel.inputs | {name: own[:times] for name, own in schedule.items()}
        series = given("series", {"z": panel.values, "inputs": known_inputs})
        study = Task(
            "study",
            fitting.set_up,
            (series, self._matrices, self.rules),
            saved=False,
            seconds=0.002,
        )
        graph = Graph(settings, study, weights.order, panel.values.size, limits.lags)
        (model, noise, descriptions), unit = graph.chosen(), graph.pass_seconds

        def use(name: str, passes: float, function: Callable[..., Any], *arguments: Any) -> Task:
            return Task(name, function, (study, model, *arguments), seconds=0.01 + passes * unit)

        about = {"long_name": panel.name, "coordinates": "time"}
        about |= {"units": settings.data.unit} if settings.data and settings.data.unit else {}
        self.parts += [
            Task(
                "identification", account.identify, (study, limits.lags), seconds=limits.lags * unit
            ),
            *descriptions,
            use("account", 60, account.describe_model, noise, limits.lags, level),
            use("forecast", 20 + steps, uses.forecast, steps, level, schedule, about),
        ]
        self._describe(panel, about)
        if settings.evaluate:
            edges = np.unique(
                np.linspace(limits.evaluated_from, times, settings.evaluate.refits + 1).astype(int)
            )
            each = [
                use("evaluation", 50 + steps, uses.evaluate, *own, steps, level)
                for own in pairwise(edges.tolist())
            ]
            self.parts.append(Task("scores", uses.describe_evaluation, (total(each), level)))
            self._label("evaluation", step=Variable(np.arange(1, steps + 1), ("step",)))
        if settings.monitor:
            new = panel.times(limits.monitored_from, times)
            texts = list(map(panel.clock.text, new))
            self.parts.append(
                use("monitoring", 40 + len(new), uses.monitor, limits.monitored_from, texts)
            )
            self._label("monitor", time=panel.clock.variable(new, ("time",)))
        if asked := settings.control:
            name, target = asked.input or settings.inputs[0].name, self._target(asked.target)
            self.parts.append(
                use("control", 30, uses.control, name, target, asked.penalty, schedule)
            )
            self._label("control")
        counted = panel.clock.variable(panel.times(limits.lost, times), ("time",))
        self._add_series("residuals", ["residual"], counted, uses.residuals, (study, model))
        if settings.simulate:
            count, names = (
                settings.simulate.steps or times,
                ["value", *(f"input_{n}" for n in panel.inputs)],
            )
            arguments = study, model, count, settings.simulate.seed, schedule
            drawn = panel.clock.variable(panel.times(0, count), ("time",))
            self._add_series("simulation", names, drawn, uses.simulate, arguments)

    def _describe(self, panel: Panel, about: dict[str, str]) -> None:
        (times, sites), steps, clock = (
            panel.values.shape,
            self._settings.forecast.steps,
            panel.clock,
        )
        future, first = panel.times(times, times + steps), max(times - _RECENT_TIMES, 0)
        variables = {
            "step": Variable(np.arange(1, steps + 1), ("step",)),
            "time": clock.variable(future, ("step",)),
        }
        described = {key: text for key, text in about.items() if key != "coordinates"}
        variables["recent/value"] = Variable(panel.values[first:], ("time", "site"), described)
        means = ", ".join(f"{own.nnz / sites:.3g}" for own in self._weights.matrices[1:])
        lines = {
            "Series": f"{panel.name} from {panel.file}: {sites:,} site{'s' * (sites > 1)}, "
            f"{times:,} times, {clock.span_text(panel.times(0, times))}",
            "Neighbours": f"{means} on average, by spatial order" if means else "none",
            "Forecast": f"{steps:,} step{'s' * (steps > 1)}, {clock.span_text(future)}",
        }
        chosen = {"model": {"mean": "site" if self.rules.centered else "none"}}
        self.known |= Summary(variables, chosen, lines, panel.warnings)
        self._label("recent", time=clock.variable(panel.times(first, times), ("time",)))

    def _schedule(self, panel: Panel, length: int) -> dict[str, Floats]:
        """The intervention's input: 1 where and when it acts."""
        if not (asked := self._settings.intervention):
            return {}
        start = panel.rows_until(asked.after, f"{self._inputs.source}: intervention.after")
        end = length
        if asked.until is not None:
            end = panel.rows_until(asked.until, f"{self._inputs.source}: intervention.until")
        acts = np.zeros((length, len(self._sites) if asked.sites else 1))
        where = (
            positions(list(map(str, asked.sites)), self._sites, panel.file) if asked.sites else 0
        )
        acts[start:end, where] = 1
        return {INTERVENTION: acts}

    def _target(self, asked: Any) -> Floats:
        if not isinstance(asked, dict):
            return np.full(len(self._sites), float(asked))
        rows = positions(self._sites, list(asked), f"{self._inputs.source}: control.target")
        return np.array(list(asked.values()), np.float64)[rows]

    def _label(self, group: str, **coordinates: Variable) -> None:
        coordinates["site"] = self.known.variables["site"]
        self.known |= Summary({f"{group}/{name}": own for name, own in coordinates.items()})

    def _add_series(
        self,
        group: str,
        names: Sequence[str],
        times: Variable,
        function: Callable[..., Any],
        arguments: tuple[Any, ...],
    ) -> None:
        """Arrays of times by sites, which one task makes and others write."""
        shape = len(times.values), len(self._sites)
        rows = min(max(_VALUES_IN_A_TILE // shape[1], 1), shape[0])
        layout = self._budget.tiled(("time", "site"), shape, (rows, shape[1]))
        arrays = {
            f"{group}/{name}": replace(layout, attributes={"long_name": name}) for name in names
        }
        seconds, rows = 0.01 + 3e-8 * shape[0] * shape[1], layout.chunks[0]
        whole = Task(group, function, arguments, saved=False, seconds=seconds)
        self.parts += [
            Task(
                "tile",
                uses.slice_tile,
                (whole, n * rows, (n + 1) * rows),
                Chunk(tuple(arrays), (n, 0), layout.chunks),
            )
            for n in range(layout.chunk_counts[0])
        ]
        self.arrays |= arrays
        self._label(group, time=times)

    def _need(self, memory: float, what: str) -> None:
        self.memory = memory
        advice = "Use fewer --workers, sites, times or steps."
        self._budget.check_memory(memory, f"{self._inputs.source}: {what}", advice)
