"""The next inputs, chosen to bring the output to a target."""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import lsmr

from sthpc.methods.arrays import Floats
from sthpc.methods.starima.model import Inputs, Starima


class Control(NamedTuple):
    """The `inputs` for each site, and the output `expected` when they first take effect.

    Of the inputs, `feedback` answers the forecast of the noise, and `feedforward` that of the other
    inputs' effects. The rest holds the target, given the inputs so far.
    """

    inputs: Floats
    expected: Floats
    feedback: Floats
    feedforward: Floats


def next_inputs(
    model: Starima, z: Floats, inputs: Inputs, name: str, target: Any, penalty: float = 0.0
) -> Control:
    """Those of `name` that minimise E|z - target|^2 + penalty |inputs|^2, after its delay."""
    own, now, sites = model.transfers[name], len(z), model.weights.sites
    steps, known = own.delay + 1, {n: np.reshape(x, (len(x), -1)) for n, x in inputs.items()}
    idle = np.pad(np.broadcast_to(known[name][:now], (now, sites)), ((0, steps), (0, 0)))
    drifting = model.forecast(z, steps, known | {name: idle})[-1]
    response = model.operator(own.omega).matrices[own.delay] * own.gains

    def making_up(differences: Floats) -> Floats:
        return undoing(model.integrated(np.zeros((model.lost, sites)), differences)[-1])

    def undoing(deviation: Floats) -> Floats:
        options = {"atol": 1e-13, "btol": 1e-13, "maxiter": 100 + 10 * sites}
        return lsmr(response, -deviation, np.sqrt(penalty), **options)[0]

    noise = model.noise(z, {n: x[:now] for n, x in known.items()})
    others = np.zeros((steps, sites))
    for other in model.transfers.keys() - {name}:
        whole = {other: model.continued_input(other, known, now + steps)}
        others += model.transferred(other, model.driver(other, whole))[-steps:]
    chosen, feedback = undoing(drifting - target), making_up(model.continued_noise(noise, steps))
    return Control(chosen, drifting + response @ chosen, feedback, making_up(others))
