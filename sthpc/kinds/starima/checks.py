"""What can be found wrong with a STARIMA job before it runs."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.starima.panel import Panel
from sthpc.kinds.starima.series_arrays import GivenModel
from sthpc.kinds.starima.settings import Intervention, Settings
from sthpc.methods.arrays import Floats
from sthpc.methods.starima.operators import Operator, Term, terms_in
from sthpc.methods.starima.shifts import MOST_SITES
from sthpc.methods.starima.specification import Specification
from sthpc.methods.starima.weights import Weights

_USUAL_LAGS = 10
_SPARE_TIMES = 8
_LONGEST_PERIOD_IN_LAGS = 60


class Limits(NamedTuple):
    """Counts of times."""

    lost: int  # to differencing
    lags: int  # of correlations and tests
    longest_lag: int  # of any term
    evaluated_from: int
    monitored_from: int


def check_analysis(
    settings: Settings, specification: Specification, panel: Panel, inputs: Inputs
) -> Limits:
    model = settings.model
    times = len(panel.values)
    period = model.period or 0
    lost = model.difference + model.seasonal_difference * period
    longest = max((lag for lag, _ in _checked_terms(specification, inputs)), default=0)
    seasonal = specification.seasonal_ar_lag
    waves = max(season.waves for season in specification.seasons)
    fewest = lost + 2 * longest + _SPARE_TIMES + seasonal + waves
    if times < fewest:
        raise inputs.error(
            f"{panel.file} has {times} times, and this model needs {fewest}. Use shorter lags."
        )
    usable = times - lost - longest - seasonal
    shows_seasons = period <= _LONGEST_PERIOD_IN_LAGS or model.seasonal_difference
    usual_lags = max(_USUAL_LAGS, longest + 5, 2 * period if shows_seasons else 0)
    lags = settings.identify.lags or min(usual_lags, max(usable // 4, 1))
    if lags > usable // 2:
        raise inputs.error(f"{times} times are too few for {lags} lags. Lower identify.lags.")

    def rows_until(written: str | float, key: str, least: int) -> int:
        rows = panel.rows_until(written, f"{inputs.source}: {key}")
        if not least <= rows < times:
            span = panel.clock.span_text(panel.times(min(least, times - 1) - 1, times - 1))
            raise inputs.error(f"{key} must lie from {span}, to leave times before and after it.")
        return rows

    if intervention := settings.intervention:
        start = rows_until(intervention.after, "intervention.after", lost + longest + 1)
        _check_intervention(intervention, start, panel, inputs)
        fewest = max(fewest, start + 2)  # a model fitted to less could not know the shift
    evaluated = monitored = max(3 * times // 4, min(fewest, times - 1))
    if settings.evaluate and settings.evaluate.after is not None:
        evaluated = rows_until(settings.evaluate.after, "evaluate.after", fewest)
    if settings.monitor:
        monitored = rows_until(settings.monitor.after, "monitor.after", fewest)
    if settings.monitor:
        _check_observed(panel, slice(monitored), "up to monitor.after", inputs)
    return Limits(lost, lags, longest, evaluated, monitored)


def _check_observed(panel: Panel, times: slice, when: str, inputs: Inputs) -> None:
    is_unseen = np.isnan(panel.values[times]).all(axis=0)
    if is_unseen.any():
        raise inputs.error(
            f"{panel.file} has no value of {panel.sites[int(is_unseen.argmax())]} {when}. Remove "
            "that site, or choose another time."
        )


def _checked_terms(specification: Specification, inputs: Inputs) -> list[Term]:
    """Those of the largest models that the job may fit, all within the weights' orders."""
    noise = specification.candidates[-1]
    season = specification.seasons[-1]
    by_key = {"model": [*noise.phi, *noise.theta, *season.phi, *season.theta]}
    for number, series in enumerate(specification.inputs, 1):
        process = specification.of_input(series).candidates[-1]
        transfer = [*series.transfer.omega, *series.transfer.delta] if series.transfer else []
        if series.transfer and series.transfer.links:
            transfer.append((int(series.transfer.links.lags.max()), 0))
        by_key[f"inputs[{number}]"] = [*transfer, *process.phi, *process.theta]
    for key, terms in by_key.items():
        highest = max((order for _, order in terms), default=0)
        if highest > specification.max_order:
            raise inputs.error(
                f"{key} has a term of spatial order {highest}, but the weights end at order "
                f"{specification.max_order}. Lower it, or extend [weights]."
            )
    return [term for terms in by_key.values() for term in terms]


def _check_intervention(asked: Intervention, start: int, panel: Panel, inputs: Inputs) -> None:
    times, sites = panel.values.shape
    if asked.until is not None and panel.rows_until(asked.until, "intervention.until") <= start:
        raise inputs.error("intervention.until must be later than intervention.after.")
    if asked.shift == "gradual" and times - start < 3:
        raise inputs.error('a gradual shift needs 3 times after it. Use shift = "common".')
    if asked.shift == "site":
        _check_observed(panel, slice(start), "before the intervention", inputs)
        _check_observed(panel, slice(start, None), "after the intervention", inputs)
    if asked.shift == "site" and sites > MOST_SITES:
        raise inputs.error(
            f"a shift at each site is for up to {MOST_SITES:,} sites. Set "
            'intervention.shift = "common".'
        )


def about_spikes(panel: Panel, planned: Mapping[str, Floats]) -> tuple[str, ...]:
    """Warnings of wild values that no input, measured or `planned`, explains."""
    inputs = [*panel.inputs.values(), *planned.values()]
    return tuple(
        f"{panel.file}: {panel.sites[site]} is {panel.values[time, site]:g} at "
        f"{panel.clock.text(panel.times(time, time + 1)[0])}, wildly off from the times around it. "
        "One such value can decide a least-squares fit. Correct it; or remove it, and set "
        'data.gaps = "estimate".'
        for time, site in panel.spikes
        if not any(_has_just_leapt(values, time) for values in inputs)
    )


def _has_just_leapt(values: Floats, time: int) -> bool:
    """Whether an input made its largest change shortly before this time."""
    changes = np.nan_to_num(np.abs(np.diff(values, axis=0))).max(axis=1)
    recent = changes[max(time - _USUAL_LAGS, 0) : time]
    return bool(recent.max(initial=0) > max(changes.max() / 2, 10 * np.median(changes)))


def check_given_model(model: GivenModel, weights: Weights, inputs: Inputs) -> None:
    for name, rows in (("phi", model.phi), ("theta", model.theta)):
        if max(map(len, rows), default=0) > weights.order + 1:
            raise inputs.error(
                f"simulate.{name} has a row for each time lag, with the spatial orders 0 to "
                f"{weights.order}. Shorten its rows, or extend [weights]."
            )
    root = Operator(weights, terms_in(model.phi)).root()
    if root > 1 + 1e-9:
        raise inputs.error(
            f"under simulate.phi the series would grow {root:.4g}-fold each step. Lower it."
        )
