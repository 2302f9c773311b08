"""The rule that sets an input, and whether it settles when it is used again at every step.

The plain rule meets the target as soon as an input can act. If the input's later effects outweigh
its first, each input must then undo more than the last did. A rule that judges inputs as if they
were *held* for several steps is gentler, and still meets the target in the end.
"""

import math
from itertools import islice, repeat
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsmr, splu

from sthpc.methods.arrays import Floats
from sthpc.methods.starima.model import Starima
from sthpc.methods.starima.operators import stepwise

UNSTABLE = 0.99  # of the growth for each step, which is measured to about 0.01
_CALM = 0.9
_HOLDS = 2, 3, 4, 6, 8, 12, 16, 24
_STEPS_TRIED = 60


class Rule:
    """It judges each site's output at `held` times in a row, from that site's delay on."""

    def __init__(self, model: Starima, name: str, penalty: float, held: int) -> None:
        self._model = model
        self._name = name
        self._penalty = penalty * held
        self.held = held
        transfer = model.transfers[name]
        sites = model.weights.sites
        delays = transfer.site_delays(sites)
        self.delays = np.nan_to_num(delays, nan=np.nanmax(delays)).astype(np.int64)
        self.steps = int(self.delays.max()) + held

        gains = sparse.diags_array(np.ones(sites) * transfer.gains, format="csr")
        omega = transfer.omega_matrices(model.weights)
        by_step = stepwise(repeat(gains), omega, model.operator(transfer.delta).matrices)
        responses = [0 * gains if one is None else one for one in islice(by_step, self.steps)]
        rows = (self.delays + np.arange(held)[:, None]) * sites + np.arange(sites)
        self.response = sparse.csr_array(sparse.vstack(responses))[rows.ravel()]

    def judged(self, outputs: Floats) -> Floats:
        """Those of the next `steps` that count, as the rows of the `response` have them."""
        return outputs[self.delays + np.arange(self.held)[:, None], np.arange(len(self.delays))]

    def cancelling(self, deviations: Floats) -> Floats:
        """The inputs that take the most from these deviations, of the next `steps`."""
        options = {"atol": 1e-13, "btol": 1e-13, "maxiter": 100 + 10 * len(self.delays)}
        wanted = -self.judged(deviations).ravel()
        return lsmr(self.response, wanted, math.sqrt(self._penalty), **options)[0]

    def growth(self) -> float:
        """Of a disturbance of the inputs, for each step that the rule is used."""
        transfer = self._model.transfers[self._name]
        if len(transfer.lags) == 1 and self.held == 1:  # no input has a later effect to undo
            return 0.0
        sites = len(self.delays)
        gram = self.response.T @ self.response
        ridge = self._penalty + 1e-12 * gram.diagonal().max() + 1e-300
        solver = splu(sparse.csc_array(gram + ridge * sparse.eye_array(sites)))
        memory = max(transfer.lags) + 1
        inputs = np.zeros((memory + _STEPS_TRIED + self.steps, sites))
        inputs[:memory] = np.random.default_rng(0).normal(size=(memory, sites))
        log_sizes = []
        log_scale = 0.0
        for now in range(memory, memory + _STEPS_TRIED):
            coming = self._model.effect(self._name, inputs[: now + self.steps] * transfer.gains)
            inputs[now] = -solver.solve(self.response.T @ self.judged(coming[now:]).ravel())
            size = float(np.linalg.norm(inputs[now + 1 - memory : now + 1]))
            if size < 1e-9:  # it has died out at once
                return 0.0
            inputs /= size
            log_scale += math.log(size)
            log_sizes.append(log_scale)
        later = log_sizes[_STEPS_TRIED // 3 :]
        return math.exp(np.polyfit(np.arange(len(later)), later, 1)[0])


class ChosenRule(NamedTuple):
    rule: Rule
    growth: float
    plain_growth: float

    def warning(self, name: str) -> str | None:
        if self.plain_growth < UNSTABLE:
            return None
        problem = (
            f"To meet the target at once is unstable: the later effects of {name} outweigh its "
            f"first, so that its swings would grow {self.plain_growth:.2g}-fold at each step."
        )
        if self.growth >= UNSTABLE:
            return f"{problem} No gentler rule is stable either. Raise the penalty."
        return (
            f"{problem} These inputs follow a stable rule, which judges them as if held for "
            f"{self.rule.held} steps, and meets the target later."
        )


def choose_rule(model: Starima, name: str, penalty: float) -> ChosenRule:
    """The plain one if it is stable; or else the one with the shortest hold that is calm."""
    rule = Rule(model, name, penalty, held=1)
    plain_growth = rule.growth()
    best = ChosenRule(rule, plain_growth, plain_growth)
    for held in _HOLDS if plain_growth >= UNSTABLE else ():
        rule = Rule(model, name, penalty, held)
        if (growth := rule.growth()) < best.growth:
            best = ChosenRule(rule, growth, plain_growth)
        if growth < _CALM:
            break
    return best
