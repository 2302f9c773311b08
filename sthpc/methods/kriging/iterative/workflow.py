"""The steps that find the dual weights.

system -> preconditioner -> rounds of conjugate gradients -> solution

Each round is saved, so a run that is killed loses one at most. A plan holds all the rounds, and
skips those after the solve has ended. In a *shared* round, several workers make one product. Where
that does not pay, or the solve is slow to end, one worker makes several.
"""

from functools import partial

import numpy as np
from scipy.sparse import csr_array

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
from sthpc.methods.kriging.iterative.system import System
from sthpc.methods.steps import Deferred, Step

_SHARED_ROUNDS = 40
_ITERATIONS_OF_OTHER_ROUNDS = tuple(range(10, 210, 10))
_STAGE = "dual weights"


def solve(step: Step, system: Deferred[System], cost: IterativeCost) -> Deferred[Solution]:
    pieces = cost.parts_of_preconditioner
    seconds = cost.seconds_to_precondition / pieces
    factor = [
        step("preconditioner", System.factor, system, piece, pieces, saved=False, seconds=seconds)
        for piece in range(pieces)
    ]
    solver = step("solver", _solver, system, *factor, saved=False, seconds=0.001)
    state: Deferred[State | None] = step(
        _STAGE, Solver.begin, solver, temporary=True, seconds=cost.seconds_of_product
    )
    answers = [step(_STAGE, solution_of, state, temporary=True, seconds=0.001)]
    parts = cost.parts_of_product
    shared = (1,) * _SHARED_ROUNDS if parts > 1 else ()
    likely = cost.likely_iterations
    for iterations in shared + _ITERATIONS_OF_OTHER_ROUNDS:
        seconds = min(iterations, max(likely, 0)) * cost.seconds_of_product
        likely -= iterations
        in_round = partial(step, _STAGE, only_if=state, temporary=True)
        if iterations == 1:
            products = [
                in_round(_product, system, state, part, parts, seconds=seconds / parts)
                for part in range(parts)
            ]
            state = in_round(_advance, solver, state, *products, seconds=seconds / 5)
        else:
            state = in_round(_iterate, solver, state, iterations, seconds=seconds)
        answers.append(step(_STAGE, solution_of, state, only_if=state, temporary=True, seconds=0))
    return step(_STAGE, _conclude, cost.likely_iterations - likely, *answers)


def _solver(system: System, *factor: csr_array) -> Solver:
    return Solver(system, factor)


def _product(system: System, state: State, part: int, parts: int) -> Floats | None:
    if state.direction is None:
        return None
    return system.product(state.direction, state.degree, part, parts)


def _advance(solver: Solver, state: State, *products: Floats) -> State | None:
    """The state after the last is None."""
    return None if state.direction is None else solver.advance(state, np.hstack(products))


def _iterate(solver: Solver, state: State, iterations: int) -> State | None:
    return None if state.direction is None else solver.iterate(state, iterations)


def _conclude(iterations: int, *answers: Solution | None) -> Solution:
    for answer in answers:
        if answer:
            return answer
    raise InputError(
        f"The solve with all samples has not converged in {iterations:,} iterations. {WAY_OUT}"
    )
