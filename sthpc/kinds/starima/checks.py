"""What can be found wrong with a STARIMA job before it runs."""

from itertools import chain
from typing import NamedTuple

from sthpc.kinds.inputs.files import Inputs
from sthpc.kinds.starima.graph import candidates
from sthpc.kinds.starima.panel import Panel
from sthpc.kinds.starima.settings import Settings
from sthpc.methods.arrays import Plain
from sthpc.methods.starima.operators import Operator, terms_in
from sthpc.methods.starima.shifts import MOST_SITES
from sthpc.methods.starima.weights import Weights

_USUAL_LAGS = 10
_SPARE_TIMES = 8


class Limits(NamedTuple):
    """Counts of times. Evaluation and monitoring begin where so many are known."""

    lost: int
    lags: int
    longest_delay: int
    evaluated_from: int
    monitored_from: int


def check(settings: Settings, panel: Panel, weights: Weights, inputs: Inputs) -> Limits:
    model, times = settings.model, len(panel.values)
    lost = model.difference + model.seasonal_difference * (model.period or 0)
    terms = {"model": [*chain(*candidates(model, settings, weights.order)[-1])]}
    for number, own in enumerate(settings.inputs, 1):
        transfer = [
            (lag, order) for lag, order in (own.omega_terms or []) + (own.delta_terms or [])
        ]
        terms[f"inputs[{number}]"] = [
            *chain(transfer, *candidates(own, settings, weights.order)[-1])
        ]
    for key, pairs in terms.items():
        if (highest := max((order for _, order in pairs), default=0)) > weights.order:
            raise inputs.error(
                f"{key} has a term of spatial order {highest}, but the weights end at order "
                f"{weights.order}. Lower it, or extend [weights]."
            )
    longest = max((lag for own in terms.values() for lag, _ in own), default=0)
    fewest = lost + 2 * longest + _SPARE_TIMES
    if times < fewest:
        raise inputs.error(
            f"{panel.file} has {times} times, and this model needs {fewest}. Use shorter lags."
        )
    usual = max(_USUAL_LAGS, longest + 5, 2 * (model.period or 0))
    lags = settings.identify.lags or min(usual, max((times - lost - longest) // 4, 1))
    if lags > (times - lost - longest) // 2:
        raise inputs.error(f"{times} times are too few for {lags} lags. Lower identify.lags.")

    def rows_until(written: str | float, key: str, least: int) -> int:
        rows = panel.rows_until(written, f"{inputs.source}: {key}")
        if not least <= rows < times:
            span = panel.clock.span_text(panel.times(min(least, times - 1) - 1, times - 1))
            raise inputs.error(f"{key} must lie from {span}, to leave times before and after it.")
        return rows

    if asked := settings.intervention:
        start = rows_until(asked.after, "intervention.after", lost + longest + 1)
        if asked.until is not None and panel.rows_until(asked.until, "intervention.until") <= start:
            raise inputs.error("intervention.until must be later than intervention.after.")
        if asked.shift == "gradual" and times - start < 3:
            raise inputs.error('a gradual shift needs 3 times after it. Use shift = "common".')
        if asked.shift == "site" and weights.sites > MOST_SITES:
            raise inputs.error(
                f"a shift at each site is for up to {MOST_SITES:,} sites. Set "
                'intervention.shift = "common".'
            )
        fewest = max(fewest, start + 2)  # a model fitted to less could not know the shift
    evaluated = monitored = max(3 * times // 4, min(fewest, times - 1))
    if settings.evaluate and settings.evaluate.after is not None:
        evaluated = rows_until(settings.evaluate.after, "evaluate.after", fewest)
    if settings.monitor:
        monitored = rows_until(settings.monitor.after, "monitor.after", fewest)
    return Limits(lost, lags, longest, evaluated, monitored)


def check_given(numbers: Plain, weights: Weights, inputs: Inputs) -> None:
    for name in ("phi", "theta"):
        if max(map(len, numbers[name]), default=0) > weights.order + 1:
            raise inputs.error(
                f"simulate.{name} has a row for each time lag, with the spatial orders 0 to "
                f"{weights.order}. Shorten its rows, or extend [weights]."
            )
    if (root := Operator(weights, terms_in(numbers["phi"])).root()) > 1 + 1e-9:
        raise inputs.error(
            f"under simulate.phi the series would grow {root:.4g}-fold each step. Lower it."
        )
