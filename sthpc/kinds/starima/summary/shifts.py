"""The variables and the line of an intervention."""

import math

import numpy as np

from sthpc._text import p_text
from sthpc.engine.results import Summary, Variable
from sthpc.methods.starima.intervention import CommonShift, Estimate, SiteShifts


def describe_site_shifts(result: SiteShifts, level: float) -> Summary:
    shifts = result.shifts.value
    clear = np.count_nonzero(result.shifts.p < 1 - level)
    if math.isnan(result.p):
        together = "too few times to test them together"
    else:
        together = f"that none shifted has {p_text(result.p)}"
    line = (
        f"{shifts.mean():.4g} on average, from {shifts.min():.4g} to {shifts.max():.4g}; "
        f"the intervals of {clear:,} of {len(shifts):,} sites leave out 0; {together}"
    )
    variables = _estimate("shift", result.shifts, ("site",))
    variables["intervention_p"] = Variable(result.p)
    return Summary(variables, lines={"Shift": line})


def describe_common_shift(result: CommonShift) -> Summary:
    final = result.final
    variables = _estimate("shift", final)
    line = f"{final.value:.4g} ({final.lower:.4g} to {final.upper:.4g}; {p_text(final.p)})"
    if result.first and result.decay:
        variables |= _estimate("first_shift", result.first) | _estimate("shift_decay", result.decay)
        line += (
            f" in the end; {result.first.value:.4g} at first, and each step leaves "
            f"{result.decay.value:.3g} of the rest"
        )
        if math.isinf(final.lower) or math.isinf(final.upper):
            line += ". The series does not yet show where it ends"
    variables["intervention_p"] = Variable(final.p)
    return Summary(variables, lines={"Shift": line})


def _estimate(
    name: str, estimate: Estimate, dimensions: tuple[str, ...] = ()
) -> dict[str, Variable]:
    return {
        name: Variable(estimate.value, dimensions),
        f"{name}_se": Variable(estimate.error, dimensions),
        f"{name}_lower": Variable(estimate.lower, dimensions),
        f"{name}_upper": Variable(estimate.upper, dimensions),
        f"{name}_p": Variable(estimate.p, dimensions),
    }
