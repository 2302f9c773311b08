"""The steps that find the dual weights.

system -> narrow factor -> rounds of conjugate gradients [-> wide factor -> more rounds] -> solution

Each round is saved, so a run that is killed loses one at most. A plan holds all the rounds, and
skips those after the solve has ended. In a *shared* round, several workers make one product. Where
that does not pay, and under the wide factor, one worker makes several.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from sthpc.errors import InputError
from sthpc.methods.arrays import Floats
from sthpc.methods.kriging.cost import IterativeCost
from sthpc.methods.kriging.iterative.conjugate_gradients import (
    WAY_OUT,
    Solution,
    Solver,
    State,
    solution_of,
)
from sthpc.methods.kriging.iterative.narrow_factor import NarrowFactor
from sthpc.methods.kriging.iterative.patches import Patches
from sthpc.methods.kriging.iterative.system import System
from sthpc.methods.kriging.iterative.wide_factor import WideFactor
from sthpc.methods.steps import Deferred, Step

# The iterations of each round.
_NARROW_ROUNDS = 15, 15
_WIDE_ROUNDS = tuple(range(10, 150, 10))
_STAGE = "dual weights"

MaybeState = Deferred[State | None]  # None after the round that ended the solve


def solve(step: Step, system: Deferred[System], cost: IterativeCost) -> Deferred[Solution]:
    states = _narrow_rounds(step, system, cost)
    states += _wide_rounds(step, system, states[-1], cost)
    # Each by itself, or the last step would hold every state at once. Under a name of their own,
    # Dask learns that they are quick, and does not keep a worker for one.
    answers = [
        step("solution", solution_of, state, only_if=state, temporary=True, seconds=0)
        for state in states
    ]
    return step(_STAGE, _conclude, *answers)


def precisions(step: Step, system: Deferred[System], cost: IterativeCost) -> list[Deferred[Floats]]:
    """The diagonal of C^-1, in parts. It needs no weights, so it is found beside the solve."""
    _, begun = _beginning(step, system, cost)  # for which it waits, lest it go first
    parts = cost.parts_of_product
    seconds = cost.seconds_leaving_out(cost.samples) / parts
    return [
        step("precisions", _precisions, system, part, parts, begun, seconds=seconds, temporary=True)
        for part in range(parts)
    ]


def _beginning(
    step: Step, system: Deferred[System], cost: IterativeCost
) -> tuple[Deferred[Solver], Deferred[State]]:
    pieces = cost.parts_of_preconditioner
    factoring = partial(step, "narrow factor", saved=False, seconds=cost.seconds_to_factor / pieces)
    factors = [factoring(System.narrow_factor, system, piece, pieces) for piece in range(pieces)]
    solver = step("solver", _solver, system, *factors, saved=False, seconds=0.001)
    seconds = cost.seconds_of_product
    return solver, step(_STAGE, _begin, solver, *factors, temporary=True, seconds=seconds)


def _narrow_rounds(step: Step, system: Deferred[System], cost: IterativeCost) -> list[MaybeState]:
    solver, begun = _beginning(step, system, cost)
    states: list[MaybeState] = [begun]
    parts = cost.parts_of_product
    rounds: Sequence[int] = [1] * sum(_NARROW_ROUNDS) if parts > 1 else _NARROW_ROUNDS
    likely = cost.likely_iterations
    for iterations in rounds:
        state = states[-1]
        seconds = min(iterations, max(likely, 0)) * cost.seconds_of_product
        likely -= iterations
        in_round = partial(step, _STAGE, only_if=state, temporary=True)
        if parts > 1:
            products = [
                in_round(_product, system, state, part, parts, seconds=seconds / parts)
                for part in range(parts)
            ]
            states.append(in_round(_advance, solver, state, *products, seconds=seconds / 5))
        else:
            states.append(in_round(_iterate, solver, state, iterations, seconds=seconds))
    return states


def _wide_rounds(
    step: Step, system: Deferred[System], last: MaybeState, cost: IterativeCost
) -> list[MaybeState]:
    """Most solves have ended before, so these are not in the forecast."""
    if_needed = partial(step, temporary=True, seconds=0)
    unsolved = if_needed("unsolved", _unless_ended, last, only_if=last)
    size, pieces = cost.size_of_wide_blocks, cost.parts_of_preconditioner
    factoring = partial(step, "wide factor", only_if=unsolved, saved=False)
    factors = [
        factoring(_wide_factor, system, size, piece, pieces, unsolved) for piece in range(pieces)
    ]
    solver = step("solver", _solver, system, *factors, saved=False, seconds=0.001)
    states: list[MaybeState] = [
        if_needed(_STAGE, Solver.restart, solver, unsolved, only_if=unsolved)
    ]
    for iterations in _WIDE_ROUNDS:
        state = states[-1]
        states.append(if_needed(_STAGE, _iterate, solver, state, iterations, only_if=state))
    return states


def _solver(system: System, *factors: NarrowFactor | WideFactor) -> Solver:
    return Solver(system, factors)


def _begin(solver: Solver, *factors: NarrowFactor) -> State:
    deviations = np.concatenate([factor.deviations for factor in factors])
    return solver.begin(float(np.quantile(deviations, 0.1)))


def _precisions(system: System, part: int, parts: int, _: State) -> Floats:
    patches = Patches(system.covariance, system.chart, system.positions)
    return patches.precisions(np.array(system.rows_of(part, parts)))


def _wide_factor(system: System, size: int, part: int, parts: int, _: State) -> WideFactor:
    return system.wide_factor(size, part, parts)


def _product(system: System, state: State, part: int, parts: int) -> Floats | None:
    if state.direction is None:
        return None
    return system.product(state.direction, state.degree, part, parts)


def _advance(solver: Solver, state: State, *products: Floats) -> State | None:
    return None if state.direction is None else solver.advance(state, np.hstack(products))


def _iterate(solver: Solver, state: State, iterations: int) -> State | None:
    return None if state.direction is None else solver.iterate(state, iterations)


def _unless_ended(state: State) -> State | None:
    return None if state.direction is None else state


def _conclude(*answers: Solution | None) -> Solution:
    for answer in answers:
        if answer:
            return answer
    iterations = sum(_NARROW_ROUNDS + _WIDE_ROUNDS)
    raise InputError(
        f"The solve with all samples has not converged in {iterations:,} iterations. {WAY_OUT}"
    )
