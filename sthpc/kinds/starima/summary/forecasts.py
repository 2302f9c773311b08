"""The variables and lines of what a fitted model is used for.

That is its forecasts, their evaluation, monitoring and control.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from sthpc._text import counted
from sthpc.engine.results import Summary, Variable
from sthpc.methods.arrays import Floats
from sthpc.methods.starima.control import inputs_by_rule
from sthpc.methods.starima.control_rule import choose_rule
from sthpc.methods.starima.evaluation import ErrorSums
from sthpc.methods.starima.forecasting import forecast, monitor
from sthpc.methods.starima.model import Inputs
from sthpc.methods.starima.problem import Problem
from sthpc.methods.starima.selection import Choice

_UNLIKELY = 0.05
_ALARM = 0.001


def describe_forecast(
    problem: Problem,
    model: Choice,
    steps: int,
    level: float,
    planned: Inputs,
    attributes: Mapping[str, str],
) -> Summary:
    result = forecast(problem, model.best, steps, level, planned)
    dimensions = "step", "site"
    return Summary(
        {
            "forecast": Variable(result.mean, dimensions, dict(attributes)),
            "lower": Variable(result.lower, dimensions, dict(attributes)),
            "upper": Variable(result.upper, dimensions, dict(attributes)),
            "variance": Variable(result.variance, dimensions, {"coordinates": "time"}),
        }
    )


def describe_evaluation(sums: ErrorSums, level: float) -> Summary:
    scores = sums.scores()
    variables = {}
    for name, by_step in scores._asdict().items():
        variables[name] = Variable(by_step[0], (), {"long_name": f"one-step {name}"})
    for name, by_step in scores._asdict().items():
        variables[f"evaluation/{name}"] = Variable(by_step, ("step",))
    variables["evaluation/site_rmse"] = Variable(sums.site_rmse(), ("step", "site"))

    lines = {}
    last_scored = int(np.flatnonzero(scores.scored).max(initial=0))
    for step in (0, last_scored):
        label = f"{step + 1} steps ahead" if step else "1 step ahead"
        lines[label] = (
            f"RMSE {scores.rmse[step]:.4g} for this model, "
            f"{scores.persistence_rmse[step]:.4g} for persistence, "
            f"{scores.site_ar_rmse[step]:.4g} for an AR model for each site; "
            f"{100 * level:g}% intervals cover {scores.coverage[step]:.1%}"
        )
    return Summary(variables, lines=lines)


def describe_monitoring(
    problem: Problem, model: Choice, known: int, times: Sequence[str]
) -> Summary:
    """`times` name those after the first `known`."""
    result = monitor(problem, model.best, known)
    variables = {
        f"monitor/{name}": Variable(values, ("time", "site")[: values.ndim])
        for name, values in result._asdict().items()
    }
    observed = result.probability[~np.isnan(result.observed)]
    line = (
        f"{np.mean(observed < _UNLIKELY):.1%} of {observed.size:,} new values "
        f"have a probability under {_UNLIKELY:.0%}"
    )
    alarms = np.flatnonzero(result.joint_probability < _ALARM)
    if len(alarms):
        line += (
            f"; for all sites together it is under {_ALARM:.1%} at {len(alarms):,} of "
            f"{len(times):,} times, first at {times[alarms[0]]}"
        )
    return Summary(variables, lines={"Monitoring": line})


def describe_control(
    problem: Problem, model: Choice, name: str, target: Floats, penalty: float, planned: Inputs
) -> Summary:
    fitted, z = problem.refit(model.best)
    chosen = choose_rule(fitted, name, penalty)
    rule = chosen.rule
    known = {**problem.continued_inputs(), **planned}
    control = inputs_by_rule(rule, fitted, z, known, name, target)
    columns = control._asdict() | {"target": target, "steps_ahead": rule.delays + 1}
    variables = {f"control/{key}": Variable(values, ("site",)) for key, values in columns.items()}
    variables["control/held"] = Variable(rule.held)
    variables["control/growth"] = Variable(chosen.growth)
    soonest, latest = rule.delays.min() + 1, counted(rule.delays.max() + 1, "step")
    ahead = f"{soonest} to {latest}" if np.ptp(rule.delays) else latest
    line = (
        f"set {name} from {control.inputs.min():.4g} to {control.inputs.max():.4g}; "
        f"{ahead} ahead, the forecast then misses the target by {control.miss(target):.2g} (RMS)"
    )
    warnings = list(filter(None, [chosen.warning(name)]))
    if name in problem.series.future:
        warnings.append(f"The forecast uses the planned values of {name}; control replaces them.")
    if unmoved := np.count_nonzero(np.isnan(fitted.transfers[name].site_delays(len(target)))):
        warnings.append(
            f"Control cannot hold the target at {counted(int(unmoved), 'site')} on which {name} "
            "shows no effect."
        )
    seen = problem.inputs[name]
    if control.extrapolates(seen):
        warnings.append(
            f"Control asks for values of {name} far beyond those seen, {seen.min():.4g} to "
            f"{seen.max():.4g}. Raise control.penalty."
        )
    return Summary(variables, lines={"Control": line}, warnings=tuple(warnings))
