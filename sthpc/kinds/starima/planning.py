"""From the settings of a STARIMA job to its plan.

series -> model -> its description, forecast, evaluation, monitoring, control, simulation -> summary

The model comes of `sthpc.methods.starima.workflow`. The names of tasks, such as "study" for the
problem and "account" for the model's description, are part of their keys in stores, and so stay.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sthpc._text import counted
from sthpc.engine.plan import Chunk, Plan, Task, as_task, given
from sthpc.engine.resources import Budget
from sthpc.engine.results import Summary, TiledArray, Variable
from sthpc.errors import argument
from sthpc.kinds.inputs.columns import positions
from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.starima import (
    records,  # noqa: F401 - it declares them
    series_arrays,
)
from sthpc.kinds.starima.checks import about_spikes, check_analysis, check_given_model
from sthpc.kinds.starima.neighbors import read_weights
from sthpc.kinds.starima.panel import Panel, read_panel
from sthpc.kinds.starima.settings import Control, Settings
from sthpc.kinds.starima.summary import gather
from sthpc.kinds.starima.summary.forecasts import (
    describe_control,
    describe_evaluation,
    describe_forecast,
    describe_monitoring,
)
from sthpc.kinds.starima.summary.model import (
    describe_autocorrelations,
    describe_input,
    describe_model,
)
from sthpc.methods.arrays import Floats
from sthpc.methods.compiler import compile_times
from sthpc.methods.starima.evaluation import evaluate
from sthpc.methods.starima.intervention import INTERVENTION
from sthpc.methods.starima.model import LONGEST_WARM_UP
from sthpc.methods.starima.problem import Problem, Series
from sthpc.methods.starima.weights import Weights
from sthpc.methods.starima.workflow import find_model, seconds_per_pass

_VALUES_IN_A_TILE = 2**22
_RECENT_TIMES = 100


def plan(settings: Settings, inputs: Inputs, budget: Budget) -> Plan:
    panel = read_panel(settings.data, settings.inputs, inputs) if settings.data else None
    weights, sites, about_sites = read_weights(
        settings.weights, settings.sites, panel.sites if panel else None, inputs
    )
    results = _Results(sites, inputs, budget)
    results.known |= about_sites
    if panel:
        _Analysis(settings, panel, weights, inputs, results).add_all()
    else:
        _add_given_simulation(settings, weights, inputs, results)
    budget.check_arrays(results.arrays, "Lower simulate.steps.")
    summary = Task("summary", gather, tuple(results.parts))
    scores = ("rmse", "mae", "coverage", "bic") if settings.evaluate else ("bic", "sigma2")
    # A BIC compares only models of one series.
    subject = repr((settings.data, None if settings.evaluate else settings.model.differencing))
    return Plan(summary, results.arrays, results.known, results.memory, scores, subject)


class _Results:
    """Gathers the `parts` of the summary, the `arrays` that tiles write, and what is `known`."""

    def __init__(self, sites: Sequence[str], inputs: Inputs, budget: Budget) -> None:
        self._sites = Variable(list(sites), ("site",))
        self._source = inputs.source
        self._budget = budget
        self.parts: list[Task] = []
        self.arrays: dict[str, TiledArray] = {}
        self.known = Summary({"site": self._sites})
        self.memory = 0.0

    def need_memory(self, memory: float, what: str) -> None:
        self.memory = memory
        advice = f"Lower {argument('workers')}, or use fewer sites, times or steps."
        self._budget.check_memory(memory, f"{self._source}: {what}", advice)

    def add_group(self, group: str, **coordinates: Variable) -> None:
        """Every group has the sites among its coordinates."""
        coordinates["site"] = self._sites
        self.known |= Summary({f"{group}/{name}": axis for name, axis in coordinates.items()})

    def add_series(
        self,
        group: str,
        names: Sequence[str],
        times: Variable,
        function: Callable[..., dict[str, Floats]],
        *arguments: Any,
        identity: tuple[Any, ...] | None = None,
    ) -> None:
        """Arrays of times by sites, which one task makes and others write."""
        count = len(times.values)
        sites = len(self._sites.values)
        most_rows = min(max(_VALUES_IN_A_TILE // sites, 1), count)
        layout = self._budget.tiled(("time", "site"), (count, sites), (most_rows, sites))
        arrays = {
            f"{group}/{name}": replace(layout, attributes={"long_name": name}) for name in names
        }
        seconds = 0.01 + 3e-8 * count * sites
        whole = Task(group, function, arguments, saved=False, seconds=seconds, identity=identity)
        rows = layout.chunks[0]
        for number in range(layout.chunk_counts[0]):
            chunk = Chunk(tuple(arrays), (number, 0), layout.chunks)
            part = whole, number * rows, (number + 1) * rows
            self.parts.append(Task("tile", series_arrays.slice_tile, part, chunk))
        self.arrays |= arrays
        self.add_group(group, time=times)


def _add_given_simulation(
    settings: Settings, weights: Weights, inputs: Inputs, results: _Results
) -> None:
    asked = settings.simulate
    assert asked
    assert asked.steps
    model = series_arrays.GivenModel(
        asked.phi or [], asked.theta or [], asked.sigma or 1.0, settings.model.differencing
    )
    check_given_model(model, weights, inputs)
    results.need_memory(8 * 4 * weights.sites * (asked.steps + LONGEST_WARM_UP), "A simulation")
    times = Variable(np.arange(1, asked.steps + 1), ("time",))
    stored_weights = given("weights", weights)
    arguments = stored_weights, model, asked.steps, asked.seed
    identity = stored_weights, weights.sites, model, asked.steps, asked.seed
    results.add_series(
        "simulation", ["value"], times, series_arrays.simulate_given, *arguments, identity=identity
    )
    line = f"{asked.steps:,} times of {weights.sites:,} sites, from seed {asked.seed}"
    results.known |= Summary(lines={"Simulation": line})


class _Analysis:
    """The tasks of a job with data: those that find its model, and those that use it."""

    def __init__(
        self, settings: Settings, panel: Panel, weights: Weights, inputs: Inputs, results: _Results
    ) -> None:
        self._settings = settings
        self._panel = panel
        self._weights = weights
        self._source = inputs.source
        self._results = results
        self._times = len(panel.values)
        compile_times.expect(compile_times.STARIMA)
        self._pass_seconds = seconds_per_pass(panel.values.size, weights.order)

        specification = settings.specification(weights.order)
        self._limits = limits = check_analysis(settings, specification, panel, inputs)
        simulated = settings.simulate.steps if settings.simulate else None
        future = max(settings.forecast.steps, limits.lags + 1, simulated or 0)
        self._planned = self._planned_inputs(self._times + future + limits.longest_lag)
        self._need_memory(future)

        so_far = {name: values[: self._times] for name, values in self._planned.items()}
        series = given("series", Series(panel.values, panel.inputs | so_far))
        arguments = series, given("weights", weights), settings.fit_options
        self._problem = Task("study", Problem, arguments, saved=False, seconds=0.002)
        self._found = find_model(
            as_task, self._problem, specification, limits.lags, self._pass_seconds
        )

    def add_all(self) -> None:
        self._add_description()
        self._add_forecast()
        self._add_series_summary()
        self._add_evaluation()
        self._add_monitoring()
        self._add_control()
        self._add_residuals()
        self._add_simulation()

    def _add_description(self) -> None:
        lags = self._limits.lags
        parts = self._results.parts
        arguments = self._problem, lags
        seconds = lags * self._pass_seconds
        parts.append(Task("identification", describe_autocorrelations, arguments, seconds=seconds))
        for series in self._found.inputs:
            identified = series.name, series.process, series.cross_correlations
            parts.append(Task("input", describe_input, identified))
        level = self._settings.interval.level
        self._add_part("account", describe_model, self._found.noise, lags, level, passes=60)

    def _add_forecast(self) -> None:
        steps = self._settings.forecast.steps
        attributes = {"long_name": self._panel.name, "coordinates": "time"} | self._units
        arguments = steps, self._settings.interval.level, self._planned, attributes
        self._add_part("forecast", describe_forecast, *arguments, passes=20 + steps)

    def _add_series_summary(self) -> None:
        """All that needs no run."""
        panel = self._panel
        times, sites = panel.values.shape
        steps = self._settings.forecast.steps
        future = panel.times(times, times + steps)
        first_recent = max(times - _RECENT_TIMES, 0)
        attributes = {"long_name": panel.name} | self._units
        variables = {
            "step": self._steps,
            "time": panel.clock.variable(future, ("step",)),
            "recent/value": Variable(panel.values[first_recent:], ("time", "site"), attributes),
        }
        neighbors = ", ".join(f"{matrix.nnz / sites:.3g}" for matrix in self._weights.matrices[1:])
        lines = {
            "Series": f"{panel.name} from {panel.file}: {counted(sites, 'site')}, "
            f"{times:,} times, {panel.clock.span_text(panel.times(0, times))}",
            "Neighbours": f"{neighbors} on average, by spatial order" if neighbors else "none",
            "Forecast": f"{counted(steps, 'step')}, {panel.clock.span_text(future)}",
        }
        chosen = {"model": {"mean": "site" if self._settings.model.is_centered else "none"}}
        warnings = panel.warnings + about_spikes(panel, self._planned)
        self._results.known |= Summary(variables, chosen, lines, warnings)
        self._results.add_group("recent", time=self._time_axis(first_recent, times))

    def _add_evaluation(self) -> None:
        settings = self._settings
        if not settings.evaluate:
            return
        level = settings.interval.level
        sums = evaluate(
            as_task,
            self._problem,
            self._found.model,
            origins=range(self._limits.evaluated_from, self._times),
            refits=settings.evaluate.refits,
            steps=settings.forecast.steps,
            level=level,
            pass_seconds=self._pass_seconds,
        )
        scores = Task("scores", describe_evaluation, (sums, level))
        self._results.parts.append(scores)
        self._results.add_group("evaluation", step=self._steps)

    def _add_monitoring(self) -> None:
        if not self._settings.monitor:
            return
        known = self._limits.monitored_from
        times = [self._panel.clock.text(time) for time in self._panel.times(known, self._times)]
        self._add_part("monitoring", describe_monitoring, known, times, passes=40 + len(times))
        self._results.add_group("monitor", time=self._time_axis(known, self._times))

    def _add_control(self) -> None:
        asked = self._settings.control
        if not asked:
            return
        name = asked.input or self._settings.inputs[0].name
        arguments = name, self._target(asked), asked.penalty, self._planned
        self._add_part("control", describe_control, *arguments, passes=30)
        self._results.add_group("control")

    def _add_residuals(self) -> None:
        times = self._time_axis(self._limits.lost, self._times)
        arguments = self._problem, self._found.model
        self._results.add_series(
            "residuals", ["residual"], times, series_arrays.residuals, *arguments
        )

    def _add_simulation(self) -> None:
        asked = self._settings.simulate
        if not asked:
            return
        steps = asked.steps or self._times
        names = ["value", *(f"input_{name}" for name in self._panel.inputs)]
        times = self._time_axis(0, steps)
        arguments = self._problem, self._found.model, steps, asked.seed, self._planned
        self._results.add_series(
            "simulation", names, times, series_arrays.simulate_fitted, *arguments
        )

    def _add_part(
        self, name: str, function: Callable[..., Summary], *arguments: Any, passes: int
    ) -> None:
        """A task on the problem and its model, which makes about so many passes over the series."""
        arguments = self._problem, self._found.model, *arguments
        seconds = 0.01 + passes * self._pass_seconds
        self._results.parts.append(Task(name, function, arguments, seconds=seconds))

    def _need_memory(self, future: int) -> None:
        times, sites = self._panel.values.shape
        order = self._weights.order
        copies = 9 + 5 * order + len(self._panel.inputs) * (8 + 3 * order)
        memory = 8 * sites * (times * copies + 8 * future)
        memory += 24 * min(sites, times) ** 2  # for the errors' covariance
        if self._settings.fit_options.shift_by_site:
            memory += 100 * sites**2
        self._results.need_memory(memory, f"{times:,} times of {sites:,} sites")

    def _planned_inputs(self, length: int) -> dict[str, Floats]:
        """Those whose future is known. An intervention's is 1 where and when it acts."""
        asked = self._settings.intervention
        if not asked:
            return {}
        panel = self._panel
        start = panel.rows_until(asked.after, f"{self._source}: intervention.after")
        end = length
        if asked.until is not None:
            end = panel.rows_until(asked.until, f"{self._source}: intervention.until")
        if asked.sites:
            acts = np.zeros((length, len(panel.sites)))
            acts[start:end, positions(list(map(str, asked.sites)), panel.sites, panel.file)] = 1
        else:
            acts = np.zeros((length, 1))  # one column stands for every site
            acts[start:end] = 1
        return {INTERVENTION: acts}

    def _target(self, control: Control) -> Floats:
        sites = self._panel.sites
        if not isinstance(control.target, dict):
            return np.full(len(sites), float(control.target))
        rows = positions(sites, list(control.target), f"{self._source}: control.target")
        return np.array(list(control.target.values()), np.float64)[rows]

    def _time_axis(self, first: int, end: int) -> Variable:
        return self._panel.clock.variable(self._panel.times(first, end), ("time",))

    @property
    def _steps(self) -> Variable:
        return Variable(np.arange(1, self._settings.forecast.steps + 1), ("step",))

    @property
    def _units(self) -> dict[str, str]:
        data = self._settings.data
        return {"units": data.unit} if data and data.unit else {}
