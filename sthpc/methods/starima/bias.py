"""The bias that comes of fitting each site's level.

It is of the order of 1 / times, and so outgrows the standard error where sites are many.
"""

import cmath
import math
from collections import Counter
from collections.abc import Iterable

import numpy as np
from scipy.sparse.linalg import splu

from sthpc.methods.arrays import Floats
from sthpc.methods.starima.coefficients import Name
from sthpc.methods.starima.model import Starima

_PROBES = 200


def slopes_taken(
    model: Starima, names: Iterable[Name], errors: Floats, frequencies: Floats
) -> Floats:
    """What the levels take from the sum of each coefficient's column times the residuals.

    A level of some frequency takes their cross-spectrum there. That is a trace, which some of the
    errors themselves serve to probe.
    """
    probes = errors[:: math.ceil(len(errors) / _PROBES)].T
    names = list(names)
    taken = np.zeros(len(names))
    for frequency, count in Counter(frequencies.tolist()).items():
        turn = cmath.exp(-1j * frequency) if frequency else 1.0
        taken += count * _traces(model, names, probes * turn**0, turn)
    return taken / probes.shape[1]


def _traces(model: Starima, names: list[Name], probes: np.ndarray, turn: complex) -> Floats:
    ar, ma = model.ar, model.ma
    moving_average = ma.remainder_at(turn)
    left = splu(moving_average.T.tocsc()).solve(probes)
    phi = ar.outer.remainder_at(turn)
    without_phi = splu(phi.tocsc()).solve(moving_average @ probes)
    sides = {
        "phi": (left, without_phi),
        "theta": (left, -(ma.inner.remainder_at(turn) @ probes)),
    }
    if model.seasonal_phi:
        noise = splu(ar.inner.remainder_at(turn).tocsc()).solve(without_phi)
        sides["seasonal_phi"] = phi.T @ left, noise
    if model.seasonal_theta:
        sides["seasonal_theta"] = ma.outer.remainder_at(turn).T @ left, -probes

    traces = np.zeros(len(names))
    for number, (owner, letter, (lag, order)) in enumerate(names):
        if not owner:
            before, after = sides[letter]
            delay = 1 if letter.startswith("seasonal") else turn**lag  # a period is whole turns
            traces[number] = (delay * np.sum(before * (model.weights.matrices[order] @ after))).real
    return traces
