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

    def miss(self, target: Floats) -> float:
        """The root mean square by which the expected output misses the target."""
        return float(np.sqrt(np.mean((self.expected - target) ** 2)))

    def extrapolates(self, seen: Floats) -> bool:
        """Whether the inputs lie far beyond those that the model was fitted to."""
        return bool(np.abs(self.inputs - seen.mean()).max() > 2 * np.ptp(seen))


def next_inputs(
    model: Starima, z: Floats, inputs: Inputs, name: str, target: Any, penalty: float = 0.0
) -> Control:
    """The next values of one input that minimise E|z - target|^2 + penalty |values|^2.

    The output is judged when they first take effect, after the transfer's delay.

    Parameters
    ----------
    model : Starima
        With a transfer for each input.
    z : array of (times, sites)
        The output so far.
    inputs : mapping of names to arrays of (times, sites)
        The inputs so far. The others may run on beyond `z`, if their future is known.
    name : str
        The input to set.
    target : number, or array of (sites,)
        In the units of `z`.
    penalty : float
        In squared units of `z` for each squared unit of the input.

    Returns
    -------
    Control
        `inputs`, `expected`, `feedback` and `feedforward`, each an array of (sites,).

    Examples
    --------
    Half of the last output, 2, carries over. Each unit of the dose adds 2, so 2 more reach 5.

    >>> from sthpc.methods import Starima, Transfer, Weights
    >>> dose = Transfer(omega={(0, 0): 2.0})
    >>> model = Starima(Weights([]), phi={(1, 0): 0.5}, transfers={"dose": dose})
    >>> control = next_inputs(model, np.array([[2.0]]), {"dose": [0.0]}, "dose", target=5)
    >>> control.inputs.round(6), control.expected.round(6)
    (array([2.]), array([5.]))
    """
    transfer = model.transfers[name]
    now = len(z)
    sites = model.weights.sites
    steps = transfer.delay + 1
    known = {key: np.reshape(values, (len(values), -1)) for key, values in inputs.items()}
    response = model.operator(transfer.omega).matrices[transfer.delay] * transfer.gains

    def cancelling(deviation: Floats) -> Floats:
        options = {"atol": 1e-13, "btol": 1e-13, "maxiter": 100 + 10 * sites}
        return lsmr(response, -deviation, np.sqrt(penalty), **options)[0]

    def accumulated(differences: Floats) -> Floats:
        return model.integrated(np.zeros((model.lost, sites)), differences)[-1]

    switched_off = np.pad(np.broadcast_to(known[name][:now], (now, sites)), ((0, steps), (0, 0)))
    uncontrolled = model.forecast(z, steps, known | {name: switched_off})[-1]
    chosen = cancelling(uncontrolled - target)

    noise = model.noise(z, {key: values[:now] for key, values in known.items()})
    other_effects = np.zeros((steps, sites))
    for other in model.transfers:
        if other != name:
            other_effects += model.future_effect(other, known, now, steps)
    return Control(
        inputs=chosen,
        expected=uncontrolled + response @ chosen,
        feedback=cancelling(accumulated(model.continued_noise(noise, steps))),
        feedforward=cancelling(accumulated(other_effects)),
    )
