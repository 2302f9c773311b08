"""The tasks of a solve, and what they cost.

trial -> tiles -> verdict -> [further trial -> tiles -> verdict] -> interpolant
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sthpc.engine.plan import Task
from sthpc.kinds.rbf import solving
from sthpc.kinds.rbf.settings import Spline
from sthpc.methods.arrays import Plain
from sthpc.methods.rbf import steps, verdict
from sthpc.methods.rbf.spline import SIDE
from sthpc.methods.rbf.steps import Work

_LARGEST_UNTILED = 2 * SIDE
_SPARE_ATTEMPTS = 2
_MOST_LEFT_OUT = 400


def seconds_for(work: Work, digits: int) -> float:
    """On one core. A factor's limbs shrink along its columns, which is allowed for here."""
    size = digits / 300
    each_value = 2.5e-6 + 2e-6 * size + 2.5e-6 * size**2
    each_entry = 3e-8 + 3e-7 * size + 2e-7 * size**2
    return work.values * each_value + work.products * 4e-9 * size + work.entries * each_entry


class Solver:
    """Makes the tasks of each solve of a job, and keeps count of their `memory` and `disk`."""

    def __init__(self, given: Task, data: Plain, size: int, asked: Spline) -> None:
        self._given, self._data, self._size, self._asked = given, data, size, asked
        self.is_tiled = bool(asked.tile) or size > _LARGEST_UNTILED
        self.spans = steps.spans_of(size, asked.tile or (SIDE if size < 4000 else 240))
        self.memory = self.disk = 0.0

    def interpolant(self, shape: str | Task, digits: int, probes: np.ndarray) -> Task:
        """`digits` is the likely precision."""
        accuracy, by_hand = self._asked.accuracy, None if self._asked.digits == "auto" else digits
        trial = Task("precision", solving.first_trial, (self._given, shape, by_hand, accuracy))
        goal = {"accuracy": accuracy, "probes": probes}
        solve = self._solve(trial, goal, digits, 0 if by_hand else _SPARE_ATTEMPTS)
        return Task("interpolant", solving.conclude, (by_hand, accuracy, solve))

    def best_shape(self, candidates: Sequence[str], refined: bool) -> Task:
        """By Rippa's leave-one-out errors; among many sites, those of a seeded few."""
        count = len(self._data["sites"])
        left_out = np.sort(np.random.default_rng(0).permutation(count)[:_MOST_LEFT_OUT])

        def scored(shape: str | Task, likely: str) -> Task:
            trial = Task("precision", solving.first_trial, (self._given, shape, None, 8))
            digits = verdict.first_digits(self._data, float(likely), 8)
            solve = self._solve(trial, {"left_out": left_out}, digits, _SPARE_ATTEMPTS)
            return Task("leave-one-out", solving.score_shape, (trial, solve))

        scores = [scored(shape, shape) for shape in candidates]
        middle = candidates[len(candidates) // 2]
        scores += [
            scored(Task("candidate", solving.refine, (number, *scores)), middle)
            for number in range(solving.REFINEMENTS * refined)
        ]
        return Task("shape", solving.choose, tuple(scores))

    def _solve(self, trial: Task, goal: Plain, digits: int, spares: int) -> Task:
        side, limbs = self.spans[0][1], digits * math.log2(10) / 24 + 2
        tile, sides = 4 * limbs * side**2, max(side, len(goal.get("left_out", ())))
        held = min(len(self.spans), steps.PAIRS_IN_A_STEP) * 2 + 4
        # A product holds three sets of residues; assembly holds each entry as Arb's and Python's.
        working = sides * side * (90 * limbs + 400) + 600 * limbs * self._size
        self.memory = max(self.memory, working + 2 * held * tile * sides / side)
        if not self.is_tiled:
            n = self._size
            seconds = 0.02 + seconds_for(Work(n * n / 2, n**3, 15 * n * n), digits)
            arguments = self._given, trial, goal
            return Task("solve", solving.solve_whole, arguments, seconds=seconds, temporary=True)

        verdicts = [self._attempt(trial, goal, digits, is_spare=False)]
        self.disk += 0.75 * tile * len(verdicts[0].leads)
        for _ in range(spares):
            gate = None if len(verdicts) == 1 else trial
            trial = Task("spare", verdict.next_trial, (trial, *verdicts), seconds=0, only_if=gate)
            verdicts.append(self._attempt(trial, goal, digits, is_spare=True))
        return Task("solve", solving.gather, tuple(verdicts), temporary=True)

    def _attempt(self, trial: Task, goal: Plain, digits: int, is_spare: bool) -> Task:
        def step(name: str, work: Work, function: Callable[..., Any], *arguments: Any) -> Task:
            if is_spare:
                return Task("spare", function, arguments, seconds=0, temporary=True, only_if=trial)
            return Task(
                name, function, arguments, seconds=seconds_for(work, digits), temporary=True
            )

        tiles = steps.solve(step, self._given, trial, self.spans, goal.get("left_out"))
        arguments = self._given, trial, goal, *(tiles.backward or tiles.forward)
        judged = step("verdict", Work(50 * self._size), verdict.judge, *arguments)
        judged.leads = tiles.everything
        return judged
