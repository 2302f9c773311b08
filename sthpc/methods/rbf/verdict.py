"""Whether a solve had digits enough, and how many it needs if not.

A trial is a `shape` and `digits`. Its verdict has the `interpolant` if it passed, and the digits
`needed` if it did not, or if its error against the test function is not yet known well.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from flint import arb

from sthpc.errors import InputError
from sthpc.methods.arrays import Integers, Plain
from sthpc.methods.rbf import limbs, precise, steps
from sthpc.methods.rbf.interpolant import Interpolant, from_solution
from sthpc.methods.rbf.kernel import sinc
from sthpc.methods.rbf.precise import Texts, log10_norm, log10_of
from sthpc.methods.rbf.sites import likely_log_condition, offsets
from sthpc.methods.rbf.system import System

MOST_DIGITS = 20_000
RMS_DIGITS = 8
_SITES_CHECKED = 4
_SPARE_DIGITS = 12
_LEAST_DIGITS_LEFT = 4


def first_digits(data: Plain, shape: float, accuracy: int) -> int:
    near = offsets(data["sites"], data["sites"][0])
    lost = likely_log_condition(near, data["power"], shape)
    # Rough data have coefficients as large as the condition number allows.
    spare = _LEAST_DIGITS_LEFT if data["values"] is None else _SPARE_DIGITS
    return math.ceil(lost + accuracy + spare)


def _after_breakdown(system: System, row: int, accuracy: int) -> Plain:
    """Digits are lost at most in proportion to the rows, as they are for sites along a curve."""
    likely = first_digits(system.data, float(system.kernel.shape), accuracy)
    if system.digits < 0.9 * likely:
        return {"needed": likely}
    needed = system.digits * max(system.size / (row + 1), 1.2) + accuracy
    return {"needed": math.ceil(min(needed, 30 * system.digits))}


def corners(places: Texts) -> Texts:
    """The places that stand out furthest, where rounding shows most; and a few others."""
    near = offsets(places, places[0])
    directions = np.random.default_rng(0).choice([-1, 1], (near.shape[1], 16))
    furthest = np.argmax(near / (np.ptp(near, axis=0) + 1e-300) @ directions, axis=0)
    return places[np.union1d(furthest, np.linspace(0, len(places) - 1, 5).astype(int)[1:-1])]


def next_trial(trial: Plain, *verdicts: Plain) -> Plain | None:
    """None after a pass, at the limit, or when more digits have only been wished for twice."""
    needed, passes = verdicts[-1].get("needed"), sum("interpolant" in own for own in verdicts)
    if needed is None or needed > MOST_DIGITS or passes > 1:
        return None
    return {**trial, "digits": needed}


def accepted(*verdicts: Plain) -> Plain:
    if passed := [own["interpolant"] for own in verdicts if "interpolant" in own]:
        return passed[-1]
    needed = verdicts[-1]["needed"]
    advice = "Use a smaller shape" + f", or in a job set spline.digits = {needed}" * (
        needed <= MOST_DIGITS
    )
    raise InputError(f"The solve needs about {needed:,} digits, more than were tried. {advice}.")


def judge(data: Plain, trial: Plain, goal: Plain, *parts: Any) -> Plain:
    """`parts` are the tiles of the solution; or with sites left out, of the forward half."""
    system = System(data, trial)
    if (row := steps.breakdown_among(*parts)) is not None:
        return _after_breakdown(system, row, goal.get("accuracy", 0))
    if "left_out" in goal:
        return _left_out_errors(system, goal["left_out"], parts)
    return _verified(system, goal["accuracy"], goal["probes"], parts)


def _verified(system: System, accuracy: int, probes: Texts, parts: Sequence[Any]) -> Plain:
    data, solved = system.data, dict(from_solution(system, parts))
    interpolant = Interpolant(solved)
    rows = np.linspace(0, len(system.sites) - 1, _SITES_CHECKED).astype(int)
    at_sites, found = interpolant.at(system.sites[rows]), interpolant.at(probes)
    with system.working():
        # The residual is measured, in other arithmetic than the solve's, and not only predicted.
        misses = map(arb.__sub__, at_sites.values, system.values(rows))
        excess = max(max(map(log10_of, misses)) - solved["log_noise"], 0)
        solved["log_noise"] += excess
        errors = found.log_errors + excess
        lacking = accuracy + 1 + excess - found.digits.min()
        # Errors are estimated to first order, which holds while noise is solved for accurately.
        noise = [arb(text.decode()) for text in solved["coefficients"][: len(system.sites), 1]]
        lost = log10_norm(noise) + system.log_kernel + 1
        lacking = max(lacking, lost + _LEAST_DIGITS_LEFT - system.digits)
        if lacking > 0:
            return {"needed": math.ceil(system.digits + lacking + _LEAST_DIGITS_LEFT)}
        if data["values"] is None:
            truths = sinc(probes, data["bandwidth"])
            rms = log10_norm(list(map(arb.__sub__, found.values, truths)))
            if (lacking := errors.max() + RMS_DIGITS + 1 - max(rms, errors.max())) > 0:
                wished = system.digits + lacking + _SPARE_DIGITS * (1 + 2 * (rms <= errors.max()))
                return {"interpolant": solved, "needed": math.ceil(wished)}
    return {"interpolant": solved}


def _left_out_errors(system: System, left_out: Integers, parts: Sequence[Any]) -> Plain:
    """Rippa's, c_i / (A^-1)_ii."""
    sums = np.zeros((2, len(left_out)), dtype=object)
    for part in parts:
        whitened = limbs.to_integers(part)
        sums += whitened[1:] @ whitened[0], (whitened[1:] * whitened[1:]).sum(axis=1)
    with system.working():
        lost = log10_of(arb(sums[1].max())) - 2 * limbs.BITS * system.fraction * math.log10(2)
        if (lacking := lost + 2 * _LEAST_DIGITS_LEFT - system.digits) > 0:
            return {"needed": math.ceil(system.digits + lacking + _LEAST_DIGITS_LEFT)}
        # A site without which the polynomial is undetermined cannot be left out.
        known = [(c, d) for c, d in sums.T.tolist() if d >> limbs.BITS * system.fraction]
        norm = precise.log10_norm([arb(c) / d for c, d in known])
    return {"log_rms": norm - math.log10(len(known)) / 2 + system.log_values}
