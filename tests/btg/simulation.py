"""Fields drawn from the BTG model, with parameters drawn from its prior."""

import numpy as np

from sthpc.methods import Btg, Prior, Samples


def simulated_coverage(fields, draws=None):
    """Of the 95% intervals at 80 places, from 40 samples."""
    rng, covered = np.random.default_rng(0), []
    prior = Prior((-0.2, 0.6), theta=[(0.1, 0.9), (0.3, 1.7)], distance_unit=1)
    for _ in range(fields):
        power, theta1, theta2 = rng.uniform([-0.2, 0.1, 0.3], [0.6, 0.9, 1.7])
        places = rng.uniform(0, 6, (120, 2))
        correlations = theta1 ** (np.linalg.norm(places[:, None] - places, axis=-1) ** theta2)
        field = 0.3 * np.linalg.cholesky(correlations) @ rng.normal(size=120)
        values = (1 + power * field) ** (1 / power)
        model = Btg(Samples(places[:40], values[:40]), prior, draws=draws)
        _, lower, upper = model.predict(places[40:]).interval(0.95)
        covered += list((lower < values[40:]) & (values[40:] < upper))
    return float(np.mean(covered))
