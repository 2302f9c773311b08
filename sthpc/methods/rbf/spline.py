"""Whole solves in one process: a small job's single task, and the public class."""

from collections.abc import Sequence
from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np

from sthpc.errors import InputError
from sthpc.methods.arrays import Integers, Plain
from sthpc.methods.rbf import steps, verdict
from sthpc.methods.rbf.interpolant import Interpolant, rounded
from sthpc.methods.rbf.kernel import exponents_of, power_for
from sthpc.methods.rbf.precise import Texts
from sthpc.methods.rbf.sites import repeated, solving_order

SIDE = 160  # of a tile


def attempt(data: Plain, trial: Plain, goal: Plain) -> Plain:
    """The verdict on one trial. `goal` has the sites `left_out`; or `accuracy` and `probes`."""
    size = len(data["sites"]) - len(exponents_of(data["power"], data["sites"].shape[1]))
    left_out: Integers | None = goal.get("left_out")
    tiles = steps.solve(steps.at_once, data, trial, steps.spans_of(size, SIDE), left_out)
    return verdict.judge(data, trial, goal, *(tiles.backward or tiles.forward))


def persist(data: Plain, trial: Plain, goal: Plain) -> tuple[Plain, ...]:
    """The verdicts, as the precision is raised until one passes."""
    verdicts = [attempt(data, trial, goal)]
    while further := verdict.next_trial(trial, *verdicts):
        verdicts.append(attempt(data, further, goal))
    return tuple(verdicts)


class Spline:
    """The interpolant of `values` at `sites`, a row each. Numbers may be text, or any type whose
    text is a decimal number. Predictions have at least `accuracy` digits among the sites."""

    def __init__(
        self, sites: Any, values: Any, shape: Any, power: int | None = None, accuracy: int = 16
    ) -> None:
        places, texts, (shape,) = _places(sites), _texts(values), _texts([shape]).tolist()
        power = power_for(power, places.shape[1])
        if texts.shape != (len(places),) or Decimal(shape) <= 0:
            raise InputError("A spline needs a value at each site, and a shape above 0.")
        if twice := repeated(places):
            raise InputError(f"The sites {twice[0]} are at one place. Keep one of them.")
        order = solving_order(places, power)
        if order is None or len(order) == len(exponents_of(power, places.shape[1])):
            raise InputError("The sites are too few, or too much in line, for the polynomial part.")
        data = {"sites": places[order], "values": texts[order], "power": power}
        trial = {"shape": shape, "digits": verdict.first_digits(data, float(shape), accuracy)}
        verdicts = persist(data, trial, {"accuracy": accuracy, "probes": verdict.corners(places)})
        self._interpolant = Interpolant(solved := verdict.accepted(*verdicts))
        self.digits, self.log10_condition = solved["digits"], solved["log_condition"]

    def predict(self, places: Any) -> list[Decimal]:
        """With the digits that can be trusted; NaN, far out, where there are none."""
        targets, solved = _places(places), self._interpolant.solved
        if targets.shape[1] != solved["sites"].shape[1]:
            raise InputError(f"Each place needs {solved['sites'].shape[1]} coordinates.")
        found = self._interpolant.at(targets)
        pairs = zip(found.values, found.log_errors, found.digits, strict=True)
        return [Decimal(rounded(value, error) if n > 0 else "NaN") for value, error, n in pairs]


def _places(places: Sequence[Any]) -> Texts:
    texts = _texts(places)
    return texts.reshape(len(texts), -1)


def _texts(numbers: Any) -> Texts:
    given = np.array(numbers, dtype=object)
    try:
        parsed = [Decimal(str(number)) for number in given.flat]
    except InvalidOperation:
        parsed = []
    if not (parsed and all(number.is_finite() for number in parsed)):
        raise InputError("Sites, values and the shape must be finite decimal numbers.")
    return np.array(list(map(str, parsed))).reshape(given.shape)
