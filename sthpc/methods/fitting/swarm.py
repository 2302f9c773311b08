"""Particle swarm optimisation in a box."""

from collections.abc import Callable

import numpy as np

from sthpc.methods.arrays import Floats

# Clerc and Kennedy's constriction. Without it, as the paper prints the update, speeds diverge.
_CONSTRICTION, _PULL = 0.7298, 2.05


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
    rng, swarms = np.random.default_rng(seed), np.arange(len(starts))

    def costs(points: Floats) -> Floats:
        found = cost(points.reshape(-1, len(low)).T).reshape(points.shape[:2])
        return np.where(np.isfinite(found), found, np.inf)

    points, speeds = starts, np.zeros_like(starts)
    own_best, own_cost = starts.copy(), costs(starts)
    for _ in range(steps):
        leaders = own_best[swarms, own_cost.argmin(axis=1), None]
        to_own, to_leader = _PULL * rng.random((2, *points.shape))
        speeds = _CONSTRICTION * (
            speeds + to_own * (own_best - points) + to_leader * (leaders - points)
        )
        moved = points + speeds
        # Halfway to a wall, and not onto it, or a whole swarm would stick there.
        points = np.clip(moved, (points + low) / 2, (points + high) / 2)
        speeds[points != moved] = 0
        found = costs(points)
        better = found < own_cost
        own_best[better], own_cost[better] = points[better], found[better]
    return own_best[swarms, own_cost.argmin(axis=1)]
