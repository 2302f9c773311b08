"""The next inputs, chosen to bring the output to a target."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from sthpc.errors import SthpcWarning
from sthpc.methods.arrays import Floats
from sthpc.methods.starima.control_rule import Rule, choose_rule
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

    Each site's output is judged when they first take effect there. If that rule, used at every
    step, would make the inputs swing ever wider, it warns and judges them over several steps.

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
    chosen = choose_rule(model, name, penalty)
    if warning := chosen.warning(name):
        warnings.warn(warning, SthpcWarning, stacklevel=2)
    return inputs_by_rule(chosen.rule, model, z, inputs, name, target)


def inputs_by_rule(
    rule: Rule, model: Starima, z: Floats, inputs: Inputs, name: str, target: Any
) -> Control:
    now = len(z)
    sites = model.weights.sites
    steps = rule.steps
    known = {key: np.reshape(values, (len(values), -1)) for key, values in inputs.items()}

    def accumulated(differences: Floats) -> Floats:
        return model.integrated(np.zeros((model.lost, sites)), differences)

    so_far = np.broadcast_to(known[name][:now], (now, sites))
    switched_off = np.pad(so_far, ((0, steps), (0, 0)))
    uncontrolled = model.forecast(z, steps, known | {name: switched_off})
    chosen = rule.cancelling(uncontrolled - target)
    is_idle = abs(rule.response).sum(axis=0) == 0

    noise = model.noise(z, {key: values[:now] for key, values in known.items()})
    other_effects = np.zeros((steps, sites))
    for other in model.transfers:
        if other != name:
            other_effects += model.future_effect(other, known, now, steps)
    return Control(
        inputs=np.where(is_idle, so_far[-1], chosen),  # one that acts on nothing stays
        expected=rule.judged(uncontrolled)[0] + (rule.response @ chosen)[:sites],
        feedback=rule.cancelling(accumulated(model.continued_noise(noise, steps))),
        feedforward=rule.cancelling(accumulated(other_effects)),
    )
