"""The tasks that use a fitted model: forecasts, evaluation, monitoring, control and simulation."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import chdtrc, ndtr

from sthpc.engine.plan import Tile
from sthpc.engine.results import Summary, Variable
from sthpc.kinds.starima.fitting import INTERVENTION, Study, weights_of
from sthpc.methods.arrays import Floats, Plain
from sthpc.methods.scores import normal_reach
from sthpc.methods.starima import evaluation
from sthpc.methods.starima.control import next_inputs
from sthpc.methods.starima.model import Starima
from sthpc.methods.starima.operators import terms_in

RIVALS = {"": "this model", "persistence_": "persistence", "site_ar_": "an AR model for each site"}
_ERRORS_AT_ONCE = 2_000_000
_ALARM = 0.001


def forecast(
    study: Study, record: Plain, steps: int, level: float, schedule: Plain, about: Plain
) -> Summary:
    """The `schedule` has the intervention's input, into the future."""
    model = study.refit(record)
    with np.errstate(over="ignore", invalid="ignore"):
        mean = model.forecast(study.z, steps, {**study.inputs, **schedule})
        variance = model.forecast_variance(steps)
        reach = normal_reach(level) * np.sqrt(variance)
    columns = {"forecast": mean, "lower": mean - reach, "upper": mean + reach}
    variables = {
        name: Variable(own, ("step", "site"), dict(about)) for name, own in columns.items()
    }
    return Summary(
        variables | {"variance": Variable(variance, ("step", "site"), {"coordinates": "time"})}
    )


def evaluate(study: Study, record: Plain, first: int, end: int, steps: int, level: float) -> Plain:
    """Sums by step and site, over the origins from `first` to `end`; fitted up to the first."""
    model, z = study.until(first).refit(record), study.z
    reach = normal_reach(level) * np.sqrt(model.forecast_variance(steps))
    sums = {
        name: np.zeros((steps, z.shape[1])) for name in (*RIVALS, "absolute", "covered", "scored")
    }
    origins = np.arange(first, end)
    for some in np.array_split(origins, -(-len(origins) * z.shape[1] // _ERRORS_AT_ONCE)):
        streams = (
            evaluation.forecast_errors(model, z, study.inputs, some, steps),
            evaluation.persistence_errors(z, some, steps),
            evaluation.site_ar_errors(model, z, study.rules.centered, first, some, steps),
        )
        for step, errors in enumerate(zip(*streams, strict=True)):
            for name, own in zip(RIVALS, errors, strict=True):
                sums[name][step] += np.nansum(own**2, axis=1)
            sums["absolute"][step] += np.nansum(np.abs(errors[0]), axis=1)
            sums["covered"][step] += (np.abs(errors[0]) <= reach[step, :, None]).sum(axis=1)
            sums["scored"][step] += (some + step < len(z)).sum()
    return sums


def describe_evaluation(sums: Plain, level: float) -> Summary:
    with np.errstate(invalid="ignore"):
        count = sums["scored"].sum(axis=1)
        columns = {f"{name}rmse": np.sqrt(sums[name].sum(axis=1) / count) for name in RIVALS}
        columns |= {
            "mae": sums["absolute"].sum(axis=1) / count,
            "coverage": sums["covered"].sum(axis=1) / count,
        }
        by_site = np.sqrt(sums[""] / sums["scored"])
    columns["scored"] = count.astype(np.int64)
    variables = {
        name: Variable(own[0], (), {"long_name": f"one-step {name}"})
        for name, own in columns.items()
    }
    variables |= {f"evaluation/{name}": Variable(own, ("step",)) for name, own in columns.items()}
    variables["evaluation/site_rmse"] = Variable(by_site, ("step", "site"))
    lines = {}
    for step in sorted({0, int(np.flatnonzero(count)[-1])}):
        scores = ", ".join(
            f"{columns[f'{name}rmse'][step]:.4g} for {text}" for name, text in RIVALS.items()
        )
        covered = f"{100 * level:g}% intervals cover {columns['coverage'][step]:.1%}"
        lines[f"{step + 1} step{'s' * bool(step)} ahead"] = f"RMSE {scores}; {covered}"
    return Summary(variables, lines=lines)


def monitor(study: Study, record: Plain, known: int, times: Sequence[str]) -> Summary:
    """Each probability is that of a deviation as large, either way, if the process is unchanged."""
    past, new = study.until(known), study.z[known:]
    model = past.refit(record)
    expected = model.forecast(past.z, len(new), study.inputs)
    # The inputs are known, so only the noise is uncertain.
    variance = replace(model, transfers={}).forecast_variance(len(new))
    standard = model.residuals(study.z, study.inputs)[-len(new) :] / np.sqrt(variance[0])
    sites = overlap = len(new[0])
    if model.error_root is not None:
        unit = model.error_root / np.sqrt(variance[0])
        # Less what sampling alone adds to the squared correlations.
        overlap = max(np.sum((unit @ unit.T) ** 2) - sites * (sites - 1) / known, sites)
    # Satterthwaite's chi-squared, with the mean and the variance of the sum of squares.
    joint = chdtrc(sites**2 / overlap, np.vecdot(standard, standard) * sites / overlap)
    columns = {
        "observed": new,
        "expected": expected,
        "probability": 2 * ndtr(-np.abs(new - expected) / np.sqrt(variance)),
        "step_probability": 2 * ndtr(-np.abs(standard)),
    }
    variables = {
        f"monitor/{name}": Variable(own, ("time", "site")) for name, own in columns.items()
    }
    variables["monitor/joint_probability"] = Variable(joint, ("time",))
    unlikely = np.mean(columns["probability"] < 0.05)
    line = f"{unlikely:.1%} of {new.size:,} new values have a probability under 5%"
    if (alarms := np.flatnonzero(joint < _ALARM)).size:
        line += f"; for all sites together it is under 0.1% at {len(alarms):,} of {len(new):,} "
        line += f"times, first at {times[alarms[0]]}"
    return Summary(variables, lines={"Monitoring": line})


def control(
    study: Study, record: Plain, name: str, target: Floats, penalty: float, schedule: Plain
) -> Summary:
    model = study.refit(record)
    found = next_inputs(model, study.z, {**study.inputs, **schedule}, name, target, penalty)
    columns = found._asdict() | {"target": target}
    miss, steps = np.sqrt(np.mean((found.expected - target) ** 2)), model.transfers[name].delay + 1
    line = (
        f"set {name} from {found.inputs.min():.4g} to {found.inputs.max():.4g}; {steps} "
        f"step{'s' * (steps > 1)} ahead, the forecast then misses the target by {miss:.2g} (RMS)"
    )
    warnings, seen = [], study.inputs[name]
    if np.abs(found.inputs - seen.mean()).max() > 2 * np.ptp(seen):
        warnings.append(
            f"Control asks for values of {name} far beyond those seen, {seen.min():.4g} to "
            f"{seen.max():.4g}. Raise control.penalty."
        )
    variables = {f"control/{key}": Variable(own, ("site",)) for key, own in columns.items()}
    return Summary(variables, lines={"Control": line}, warnings=tuple(warnings))


def residuals(study: Study, record: Plain) -> dict[str, Floats]:
    return {"residuals/residual": study.model(record).residuals(study.z, study.inputs)}


def simulate(
    study: Study, record: Plain, steps: int, seed: int, schedule: Plain
) -> dict[str, Floats]:
    """An integrated series starts where the data do."""
    model = study.refit(record)
    given = {INTERVENTION: schedule[INTERVENTION][:steps]} if schedule else {}
    z, drawn = model.simulate(steps, seed, given)
    series = {"value": (z, study.z)} | {
        f"input_{n}": (drawn[n], study.inputs[n]) for n in drawn.keys() - given
    }
    return {
        f"simulation/{name}": own + _drift(model, data, steps)
        for name, (own, data) in series.items()
    }


def _drift(model: Starima, data: Floats, steps: int) -> Floats:
    start = data[: model.lost]
    return np.vstack(
        [start, model.integrated(start, np.zeros((steps - model.lost, data.shape[1])))]
    )


def simulate_given(
    matrices: Sequence[Any], sites: int, numbers: Plain, steps: int, seed: int
) -> dict[str, Floats]:
    phi, theta = terms_in(numbers["phi"]), terms_in(numbers["theta"])
    model = Starima(
        weights_of(matrices, sites), phi, theta, numbers["sigma"], 0.0, *numbers["differencing"]
    )
    return {"simulation/value": model.simulate(steps, seed)[0]}


def slice_tile(arrays: Plain, start: int, stop: int) -> Tile:
    return Tile({name: own[start:stop] for name, own in arrays.items()}, {})
