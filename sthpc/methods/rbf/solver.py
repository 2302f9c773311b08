"""The workflow of a solve, for one process or for many.

    trial -> tiles -> verdict -> [further trial -> tiles -> verdict] -> solution

A small system is solved within one step, which makes as many attempts as it needs. A large one has
a step for each tile. Steps are laid out before any has run, so its further attempts are spares,
which are skipped if an earlier one passes.
"""

from collections.abc import Callable, Sequence
from typing import Any

from sthpc.methods.rbf import shape as shapes
from sthpc.methods.rbf.cost import Work, step_bytes, tile_bytes
from sthpc.methods.rbf.precise import Texts
from sthpc.methods.rbf.problem import AccuracyGoal, Goal, LeaveOutGoal, SplineData, Trial
from sthpc.methods.rbf.shape import ShapeChoice, ShapeScore
from sthpc.methods.rbf.solution import Solution
from sthpc.methods.rbf.system import Span
from sthpc.methods.rbf.tiled_solve import PAIRS_IN_A_STEP, TiledSolve, spans_of
from sthpc.methods.rbf.trials import Attempts, conclude, gather, next_trial
from sthpc.methods.rbf.verdict import Verdict, judge
from sthpc.methods.steps import Deferred, Step, at_once, value_of

_USUAL_SIDE = 160  # of a tile
_SPARE_ATTEMPTS = 2
_SCORE_ACCURACY = 8  # in digits


def tile_side_for(size: int) -> int | None:
    """None, if a system of this size is best solved in one step."""
    if size <= 2 * _USUAL_SIDE:
        return None
    return _USUAL_SIDE if size < 4000 else 240


class Solver:
    """Solves for one set of `data`, which its steps get as `shared`.

    Without a `tile_side`, each solve is one step. `memory` is the most bytes that any step so far
    holds, and `disk` the bytes of all their tiles.
    """

    def __init__(
        self,
        step: Step,
        data: SplineData,
        shared: Deferred[SplineData],
        tile_side: int | None = None,
    ) -> None:
        self._step = step
        self._data = data
        self._shared = shared
        self._spans = spans_of(data.size, tile_side or _USUAL_SIDE)
        self.is_tiled = tile_side is not None
        self.memory = 0.0
        self.disk = 0.0

    def solution(
        self,
        shape: str | Deferred[ShapeChoice],
        accuracy: int,
        probes: Texts,
        digits: int = 0,
        is_fixed: bool = False,
    ) -> Deferred[Solution]:
        """The spline whose predictions at the `probes` hold to `accuracy` digits.

        `digits` is the likely precision, which serves only to estimate costs; unless it `is_fixed`,
        and so is the only one that may be used.
        """
        fixed = digits if is_fixed else None
        trial = self._step("precision", first_trial, self._shared, shape, fixed, accuracy)
        spares = 0 if is_fixed else _SPARE_ATTEMPTS
        attempts = self._attempts(trial, AccuracyGoal(accuracy, probes), digits, spares)
        return self._step("interpolant", conclude, fixed, accuracy, attempts)

    def best_shape(self, candidates: Sequence[str], refined: bool) -> Deferred[ShapeChoice]:
        """By Rippa's leave-one-out errors. If `refined`, shapes near the best are tried too."""
        scores = [self._score(shape, float(shape)) for shape in candidates]
        if refined:
            finer = [
                self._step("candidate", shapes.refine, number, *scores)
                for number in range(shapes.REFINEMENTS)
            ]
            scores += [self._score(shape, shapes.typical(candidates)) for shape in finer]
        return self._step("shape", shapes.choose, *scores)

    def _score(self, shape: Deferred[str], likely_shape: float) -> Deferred[ShapeScore]:
        goal = LeaveOutGoal(shapes.rows_to_leave_out(len(self._data.sites)))
        trial = self._step("precision", first_trial, self._shared, shape, None, _SCORE_ACCURACY)
        digits = self._data.likely_digits(likely_shape, _SCORE_ACCURACY)
        attempts = self._attempts(trial, goal, digits, _SPARE_ATTEMPTS)
        return self._step("leave-one-out", shapes.score, trial, attempts)

    def _attempts(
        self, trial: Deferred[Any], goal: Goal, digits: int, spares: int
    ) -> Deferred[Attempts]:
        step = self._step
        size = self._data.size
        side = self._spans[0][1]
        rows = max(side, len(goal.left_out)) if isinstance(goal, LeaveOutGoal) else side
        tiles_held = 2 * min(len(self._spans), PAIRS_IN_A_STEP) + 4
        self.memory = max(self.memory, step_bytes(size, rows, side, tiles_held, digits))
        if not self.is_tiled:
            seconds = 0.02 + Work(size**2 / 2, size**3, 15 * size**2).seconds(digits)
            arguments = self._shared, trial, goal
            return step("solve", solve_whole, *arguments, seconds=seconds, temporary=True)

        verdict, tile_count = _attempt(step, self._shared, trial, goal, self._spans, digits)
        self.disk += 0.75 * tile_bytes(side, digits) * tile_count
        verdicts = [verdict]
        for _ in range(spares):
            trial = step("spare", next_trial, trial, *verdicts, seconds=0, only_if=trial)
            spare = _spare_step(step, trial)
            verdict, _ = _attempt(spare, self._shared, trial, goal, self._spans, digits)
            verdicts.append(verdict)
        return step("solve", gather, *verdicts, temporary=True)


def first_trial(
    data: SplineData, shape: str | ShapeChoice, digits: int | None, accuracy: int
) -> Trial:
    text = shape if isinstance(shape, str) else shape.best
    return Trial(text, digits or data.likely_digits(float(text), accuracy))


def solve_whole(data: SplineData, trial: Trial, goal: Goal) -> Attempts:
    """In this process, with more digits each time until an attempt passes."""
    spans = spans_of(data.size, _USUAL_SIDE)
    verdicts: list[Verdict] = []
    further: Trial | None = trial
    while further:
        verdict, _ = _attempt(at_once, data, further, goal, spans, further.digits)
        verdicts.append(value_of(verdict))
        further = next_trial(further, *verdicts)
    return gather(*verdicts)


def _attempt(
    step: Step,
    data: Deferred[SplineData],
    trial: Deferred[Trial],
    goal: Goal,
    spans: Sequence[Span],
    digits: int,
) -> tuple[Deferred[Verdict], int]:
    """The verdict on one trial, and the number of tiles that it saves on the way."""
    solve = TiledSolve(step, data, trial, spans, digits)
    if isinstance(goal, LeaveOutGoal):
        tiles = solve.forward(goal.left_out)
    else:
        tiles = solve.backward(solve.forward())
    seconds = Work(50 * spans[-1][1]).seconds(digits)
    arguments: tuple[Any, ...] = data, trial, goal, *tiles
    verdict = step("verdict", judge, *arguments, seconds=seconds, temporary=True, leads=solve.steps)
    return verdict, len(solve.steps)


def _spare_step(step: Step, trial: Deferred[Trial | None]) -> Step:
    """Its work is skipped if the trial is None. That is usual, so it counts as no time."""

    def spare(name: str, function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        options.update(seconds=0, only_if=trial)
        return step("spare", function, *arguments, **options)

    return spare
