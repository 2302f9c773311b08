"""New series like an observed one."""

import numpy as np

from sthpc.methods.arrays import Floats
from sthpc.methods.starima.model import Inputs, Starima
from sthpc.methods.starima.parameters import Parameters
from sthpc.methods.starima.problem import Problem, Series


def simulate(
    problem: Problem, parameters: Parameters, steps: int, seed: int, planned: Inputs
) -> Series:
    """With the inputs that were drawn, which are all but those `planned`.

    An integrated series starts where the data do.
    """
    model, completed = problem.refit(parameters)
    z, inputs = model.simulate(steps, seed, {name: x[:steps] for name, x in planned.items()})
    drawn = {
        name: values + _continued_start(model, problem.inputs[name], steps)
        for name, values in inputs.items()
        if name not in planned
    }
    return Series(z + _continued_start(model, completed, steps), drawn)


def _continued_start(model: Starima, observed: Floats, steps: int) -> Floats:
    """The series that begins as the `observed` one, and whose differences are all 0."""
    start = observed[: model.lost]
    differences = np.zeros((steps - model.lost, observed.shape[1]))
    return np.vstack([start, model.integrated(start, differences)])
