"""Whether an attempt had digits enough, and how many it needs if not."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from flint import arb

from sthpc.methods.arrays import Integers
from sthpc.methods.rbf import limbs
from sthpc.methods.rbf.interpolant import Interpolant
from sthpc.methods.rbf.kernel import sinc
from sthpc.methods.rbf.limbs import Limbs
from sthpc.methods.rbf.precise import log10_norm, log10_of
from sthpc.methods.rbf.problem import (
    LEAST_DIGITS_LEFT,
    SPARE_DIGITS,
    AccuracyGoal,
    Goal,
    LeaveOutGoal,
    SplineData,
    Trial,
)
from sthpc.methods.rbf.solution import Solution, solution_from
from sthpc.methods.rbf.system import System
from sthpc.methods.rbf.tiled_solve import breakdown_among

RMS_DIGITS = 8
_SITES_CHECKED = 4


@dataclass(frozen=True)
class Verdict:
    """An attempt that passed has its `solution`, or with sites left out the log10 of their RMS
    error. One that failed has the digits `needed`. So has one that passed, but whose error against
    the test function is not yet known to `RMS_DIGITS`."""

    solution: Solution | None = None
    log_rms: float | None = None
    needed: int | None = None


def judge(data: SplineData, trial: Trial, goal: Goal, *tiles: Any) -> Verdict:
    """The `tiles` are those of the solution; or with sites left out, of the forward half."""
    system = System(data, trial)
    if (row := breakdown_among(*tiles)) is not None:
        return _after_breakdown(system, row, goal.accuracy if isinstance(goal, AccuracyGoal) else 0)
    if isinstance(goal, LeaveOutGoal):
        return _left_out_errors(system, goal.left_out, tiles)
    return _verified(system, goal, tiles)


def _after_breakdown(system: System, row: int, accuracy: int) -> Verdict:
    """Digits are lost at most in proportion to the rows, as they are for sites along a curve."""
    likely = system.data.likely_digits(float(system.kernel.shape), accuracy)
    if system.digits < 0.9 * likely:
        return Verdict(needed=likely)
    needed = system.digits * max(system.size / (row + 1), 1.2) + accuracy
    return Verdict(needed=math.ceil(min(needed, 30 * system.digits)))


def _short_of(system: System, lacking: float) -> Verdict:
    return Verdict(needed=math.ceil(system.digits + lacking + LEAST_DIGITS_LEFT))


def _verified(system: System, goal: AccuracyGoal, tiles: Sequence[Limbs]) -> Verdict:
    solution = solution_from(system, tiles)
    interpolant = Interpolant(solution)
    rows = np.linspace(0, len(system.sites) - 1, _SITES_CHECKED).astype(int)
    at_sites = interpolant.at(system.sites[rows])
    at_probes = interpolant.at(goal.probes)
    with system.working():
        # The residual is measured, in other arithmetic than the solve's, and not only predicted.
        misses = map(arb.__sub__, at_sites.values, system.values(rows))
        excess = max(max(map(log10_of, misses)) - solution.log_noise, 0)
        solution = replace(solution, log_noise=solution.log_noise + excess)
        lacking = goal.accuracy + 1 + excess - at_probes.digits.min()
        # Errors are estimated to first order, which holds while noise is solved for accurately.
        noise = [arb(text.decode()) for text in solution.coefficients[: len(system.sites), 1]]
        lost = log10_norm(noise) + system.log_kernel + 1
        lacking = max(lacking, lost + LEAST_DIGITS_LEFT - system.digits)
        if lacking > 0:
            return _short_of(system, lacking)
        if system.data.bandwidth is None:
            return Verdict(solution)
        truths = sinc(goal.probes, system.data.bandwidth)
        log_error = log10_norm(list(map(arb.__sub__, at_probes.values, truths)))

    log_rounding = at_probes.log_errors.max() + excess
    lacking = log_rounding + RMS_DIGITS + 1 - max(log_error, log_rounding)
    if lacking <= 0:
        return Verdict(solution)
    # An error that rounding hides altogether may lie far below it.
    spare = 3 * SPARE_DIGITS if log_error <= log_rounding else SPARE_DIGITS
    return Verdict(solution, needed=math.ceil(system.digits + lacking + spare))


def _left_out_errors(system: System, left_out: Integers, tiles: Sequence[Limbs]) -> Verdict:
    """Rippa's, c_i / (A^-1)_ii."""
    coefficients = np.zeros(len(left_out), dtype=object)
    diagonal = np.zeros(len(left_out), dtype=object)
    for tile in tiles:
        whitened = limbs.to_integers(tile)
        coefficients += whitened[1:] @ whitened[0]
        diagonal += (whitened[1:] * whitened[1:]).sum(axis=1)
    point = limbs.BITS * system.fraction
    with system.working():
        lost = log10_of(arb(diagonal.max())) - 2 * point * math.log10(2)
        if (lacking := lost + 2 * LEAST_DIGITS_LEFT - system.digits) > 0:
            return _short_of(system, lacking)
        # A site without which the polynomial is undetermined cannot be left out.
        errors = [arb(c) / d for c, d in zip(coefficients, diagonal, strict=True) if d >> point]
        log_norm = log10_norm(errors)
    return Verdict(log_rms=log_norm - math.log10(len(errors)) / 2 + system.log_values)
