"""From the settings of a STARIMA job to its plan.

series -> model -> its description, forecast, evaluation, monitoring, control, simulation -> summary

The model comes of `sthpc.methods.starima.workflow`. The names of tasks, such as "study" for the
problem and "account" for the model's description, are part of their keys in stores, and so stay.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sthpc._text import counted
from sthpc.engine.plan import Plan, Task, as_task, given
from sthpc.engine.resources import Budget
from sthpc.engine.results import Summary, Variable
from sthpc.errors import InputError
from sthpc.kinds.inputs.columns import positions
from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.starima import (
    records,  # noqa: F401 - it declares them
    series_arrays,
)
from sthpc.kinds.starima.checks import Limits, about_spikes, check_analysis, check_given_model
from sthpc.kinds.starima.neighbors import read_weights
from sthpc.kinds.starima.panel import Panel, read_panel
from sthpc.kinds.starima.results import Results
from sthpc.kinds.starima.settings import Control, Settings
from sthpc.kinds.starima.specifying import (
    as_given,
    specify,
    with_period_found,
    without_seasons_searched,
)
from sthpc.kinds.starima.summary import gather
from sthpc.kinds.starima.summary.forecasts import (
    describe_control,
    describe_evaluation,
    describe_forecast,
    describe_monitoring,
)
from sthpc.kinds.starima.summary.inputs import describe_input
from sthpc.kinds.starima.summary.model import describe_autocorrelations, describe_model
from sthpc.methods.arrays import Floats
from sthpc.methods.compiler import compile_times
from sthpc.methods.starima.evaluation import evaluate
from sthpc.methods.starima.fitting import DRAWS
from sthpc.methods.starima.intervention import INTERVENTION
from sthpc.methods.starima.model import LONGEST_WARM_UP
from sthpc.methods.starima.noise_search import drawn_from, fit_seconds
from sthpc.methods.starima.problem import Differencing, FitOptions, Problem, Series
from sthpc.methods.starima.specification import Specification
from sthpc.methods.starima.weights import Weights
from sthpc.methods.starima.workflow import find_model, seconds_per_pass

_RECENT_TIMES = 100


def plan(settings: Settings, inputs: Inputs, budget: Budget) -> Plan:
    panel = read_panel(settings.data, settings.inputs, inputs) if settings.data else None
    weights, sites, about_sites = read_weights(
        settings.weights, settings.sites, panel.sites if panel else None, inputs
    )
    results = Results(sites, inputs, budget)
    results.known |= about_sites
    if panel:
        _Analysis(settings, panel, weights, inputs, results, budget.edition).add_all()
    else:
        _add_given_simulation(settings, weights, inputs, results)
    budget.check_arrays(results.arrays, "Lower simulate.steps.")
    summary = Task("summary", gather, tuple(results.parts))
    scores = ("rmse", "mae", "coverage", "bic") if settings.evaluate else ("bic", "sigma2")
    # A BIC compares only models of one series.
    subject = repr((settings.data, None if settings.evaluate else _differences(settings)))
    return Plan(summary, results.arrays, results.known, results.memory, scores, subject)


def _differences(settings: Settings) -> Differencing:
    differencing = settings.model.differencing
    return differencing if differencing.seasonal_difference else differencing._replace(period=1)


def _add_given_simulation(
    settings: Settings, weights: Weights, inputs: Inputs, results: Results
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


def _about_plan(planned: int, steps: int) -> str:
    if planned < steps:
        return f"given for {counted(planned, 'step')}, which the forecast uses; then it is forecast"
    if planned > steps:
        return f"given for {planned:,} steps, of which forecast.steps uses the first {steps:,}"
    return f"given for {counted(planned, 'step')}, which the forecast uses"


def _about_period(period: int | None) -> Summary:
    line = f"the series repeats every {period} times, so seasonal terms were candidates"
    return Summary(chosen={"model": {"period": period}}, lines={"Season": line})


class _Analysis:
    """The tasks of a job with data: those that find its model, and those that use it."""

    def __init__(
        self,
        settings: Settings,
        panel: Panel,
        weights: Weights,
        inputs: Inputs,
        results: Results,
        edition: int,
    ) -> None:
        """A store of the first `edition` ends as it began: with no search for seasons or for gains
        by site, and without the inputs' future."""
        self._settings = settings
        self._panel = panel = panel if edition > 1 else replace(panel, future={})
        self._weights = weights
        self._source = inputs.source
        self._results = results
        self._times = len(panel.values)
        compile_times.expect(compile_times.STARIMA)
        self._pass_seconds = seconds_per_pass(panel.values.size, weights.order)

        specification = as_given(settings, weights.order)
        series = Series(panel.values, panel.inputs | self._schedules(self._times), panel.future)
        limits = check_analysis(settings, specification, panel, inputs)
        if edition > 1:
            specification, limits = self._specified(series, limits, inputs)
        self._limits = limits
        simulated = settings.simulate.steps if settings.simulate else None
        future = max(settings.forecast.steps, limits.lags + 1, simulated or 0)
        self._planned = self._schedules(self._times + future + limits.longest_lag)
        self._need_memory(future)

        arguments = given("series", series), given("weights", weights), self._options
        problem = Task("study", Problem, arguments, saved=False, seconds=0.002)
        self._found = find_model(as_task, problem, specification, limits.lags, self._pass_seconds)
        self._problem = self._found.problem
        if self._settings.model.period != settings.model.period:
            results.known |= _about_period(self._settings.model.period)

    def _specified(
        self, series: Series, plain_limits: Limits, inputs: Inputs
    ) -> tuple[Specification, Limits]:
        """Seasons that the job has not asked for are left out, if there are too few times."""
        asked = self._settings
        problem = Problem(series, self._weights, self._options)
        self._settings = with_period_found(asked, problem)
        searched = specify(self._settings, problem, inputs)
        try:
            return searched, check_analysis(self._settings, searched, self._panel, inputs)
        except InputError:
            if asked.model.period and not asked.model.seasonal_difference:
                raise
        self._settings = asked
        return without_seasons_searched(searched, asked), plain_limits

    @property
    def _options(self) -> FitOptions:
        return replace(self._settings.fit_options, has_gaps=self._panel.missing > 0)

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
        complete = self._problem
        if self._panel.missing:
            fitted = self._problem, self._found.model
            complete = Task("draw", drawn_from, fitted, saved=False, seconds=self._seconds(0))
        seconds = lags * self._pass_seconds
        parts.append(
            Task("identification", describe_autocorrelations, (complete, lags), seconds=seconds)
        )
        for series in self._found.inputs:
            identified = series.name, series.process, series.cross_correlations
            parts.append(Task("input", describe_input, identified))
            self._results.add_group(f"inputs/{series.name}")
        identity = self._problem, self._found.model, self._found.noise, lags, self._level
        arguments = *identity, self._panel.sites
        parts.append(
            Task("account", describe_model, arguments, seconds=self._seconds(60), identity=identity)
        )

    def _add_forecast(self) -> None:
        steps = self._settings.forecast.steps
        attributes = {"long_name": self._panel.name, "coordinates": "time"} | self._units
        arguments = steps, self._level, self._planned, attributes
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
        if panel.missing:
            share = panel.missing / panel.values.size
            lines["Gaps"] = f"{panel.missing:,} values ({share:.1%}) are missing, and are estimated"
        for name, values in panel.future.items():
            lines[f"Planned {name}"] = _about_plan(len(values), steps)
        model = self._settings.model
        chosen = {"model": {"mean": model.mean or ("site" if model.is_centered else "none")}}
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
            has_gaps=self._panel.missing > 0,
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
        seconds = self._seconds(0) if self._panel.missing else 0
        self._results.add_series(
            "residuals", ["residual"], times, series_arrays.residuals, *arguments, seconds=seconds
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
        self._results.parts.append(Task(name, function, arguments, seconds=self._seconds(passes)))

    def _seconds(self, passes: int) -> float:
        """Of a task that fits the model again."""
        return fit_seconds(self._pass_seconds, passes, self._panel.missing > 0)

    def _need_memory(self, future: int) -> None:
        times, sites = self._panel.values.shape
        order = self._weights.order
        copies = 9 + 5 * order + len(self._panel.inputs) * (8 + 3 * order)
        if self._settings.model.period:
            copies += 4 + order
        if self._panel.missing:
            copies += 8 + DRAWS * (5 + 2 * order)
        memory = 8 * sites * (times * copies + 8 * future)
        memory += 24 * min(sites, times) ** 2  # for the errors' covariance
        if self._settings.fit_options.shift_by_site:
            memory += 100 * sites**2
        self._results.need_memory(memory, f"{times:,} times of {sites:,} sites")

    def _schedules(self, length: int) -> dict[str, Floats]:
        """The inputs that have no model. An intervention's is 1 where and when it acts."""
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
    def _level(self) -> float:
        return self._settings.interval.level

    @property
    def _steps(self) -> Variable:
        return Variable(np.arange(1, self._settings.forecast.steps + 1), ("step",))

    @property
    def _units(self) -> dict[str, str]:
        data = self._settings.data
        return {"units": data.unit} if data and data.unit else {}
