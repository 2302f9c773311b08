"""Particle swarm optimisation in a box."""

from collections.abc import Callable

import numpy as np

from sthpc.methods.arrays import Floats

# Clerc and Kennedy's constriction. Without it, as the paper prints the update, speeds diverge.
_CONSTRICTION = 0.7298
_PULL = 2.05


def swarm_minima(
    cost: Callable[[Floats], Floats],
    starts: Floats,
    low: Floats,
    high: Floats,
    steps: int,
    seed: int,
) -> Floats:
    """The best point of each of several swarms, which move independently.

    `starts` has the axes (swarm, particle, coordinate). `cost` takes a column for each particle.
    """
    rng = np.random.default_rng(seed)
    swarms = np.arange(len(starts))

    def costs(points: Floats) -> Floats:
        found = cost(points.reshape(-1, len(low)).T).reshape(points.shape[:2])
        return np.where(np.isfinite(found), found, np.inf)

    points = starts
    speeds = np.zeros_like(starts)
    personal_best = starts.copy()
    personal_cost = costs(starts)
    for _ in range(steps):
        leaders = personal_best[swarms, personal_cost.argmin(axis=1), None]
        to_personal, to_leader = _PULL * rng.random((2, *points.shape))
        speeds = _CONSTRICTION * (
            speeds + to_personal * (personal_best - points) + to_leader * (leaders - points)
        )
        moved = points + speeds
        # Halfway to a wall, and not onto it, or a whole swarm would stick there.
        points = np.clip(moved, (points + low) / 2, (points + high) / 2)
        speeds[points != moved] = 0
        found = costs(points)
        better = found < personal_cost
        personal_best[better] = points[better]
        personal_cost[better] = found[better]
    return personal_best[swarms, personal_cost.argmin(axis=1)]
