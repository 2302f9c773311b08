"""Results that once misled: a gradual shift, an unstable controller, a biased estimate."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from sthpc import SthpcWarning
from sthpc.methods import Starima, Transfer, Weights, next_inputs
from sthpc.methods.starima.control_rule import choose_rule
from sthpc.methods.starima.intervention import _fieller
from tests.starima.support import job_on
from tests.starima.test_methods import GRID, PHI


def test_a_gradual_shift_is_tested_by_omega_and_may_have_no_bound(compute):
    model = Starima(GRID, PHI, transfers={"on": Transfer({(0, 0): 0.3}, {(1, 0): 0.99})})
    z, _ = model.simulate(200, inputs={"on": np.arange(200) >= 175})
    found = compute(job_on(z, model={"ar": [1]}, intervention={"after": 175, "shift": "gradual"}))
    assert found.intervention_p == pytest.approx(
        2 * norm.sf(found.first_shift / found.first_shift_se)
    )
    assert found.intervention_p < 1e-6
    assert (3 < found.shift_lower < 30, found.shift_upper) == (True, math.inf)


@pytest.mark.parametrize("omega", [-1, 0.1, 1])
@pytest.mark.parametrize("rest", [0.5, 0.15, 0.02, -0.02])
def test_the_final_shifts_interval_has_those_that_a_test_accepts(omega, rest):
    spread = np.array([[0.09, -0.02], [-0.02, 0.01]])
    shifts = np.sinh(np.linspace(-12, 12, 200_001))
    variances = spread[0, 0] + 2 * shifts * spread[0, 1] + shifts**2 * spread[1, 1]
    is_accepted = (omega - shifts * rest) ** 2 <= variances
    if omega**2 > spread[0, 0]:  # the other sign would take a delta over 1
        is_accepted &= shifts * omega > 0
    ends = np.clip(_fieller(omega, rest, spread), shifts[0], shifts[-1])
    assert_allclose(ends, shifts[is_accepted][[0, -1]], 1e-3, 1e-3)


def plant(omega, delta=None):
    return Starima(GRID, PHI, sigma=0.01, transfers={"x": Transfer(omega, delta or {})})


@pytest.mark.parametrize(("later", "penalty"), [(0.5, 0), (2, 0), (-1.5, 0), (2, 3), (3, 0.5)])
def test_the_growth_of_the_plain_rule_has_its_closed_form(later, penalty):
    chosen = choose_rule(plant({(1, 0): 1, (2, 0): later}), "x", penalty)
    assert chosen.plain_growth == pytest.approx(abs(later) / (1 + penalty), 1e-3)
    assert (chosen.rule.held > 1) == (chosen.plain_growth > 1)
    assert chosen.growth < 0.9


@pytest.mark.parametrize(
    "model",
    [
        plant({(1, 0): 1, (2, 0): 2}),
        plant({(0, 0): 1, (1, 0): 0.3, (1, 1): 1.5}, {(1, 0): 0.3}),
    ],
)
def test_an_unstable_controller_warns_and_settles_on_the_target(model):
    x = np.zeros((25, 12))
    for now in range(3, 25):
        z = model.simulate(25, inputs={"x": x})[0][:now]
        with pytest.warns(SthpcWarning, match="follow a stable rule"):
            x[now] = next_inputs(model, z, {"x": x[:now]}, "x", target=5).inputs
    assert_allclose(z[-2:], 5, 0, 0.2)
    assert np.abs(x).max() < 5


def test_the_estimate_that_is_printed_lies_in_its_interval(compute):
    z = Starima(Weights.lattice(3, 4), {(1, 0): 0.97}).simulate(40, 1)[0]
    found = compute(job_on(z, model={"ar": [0]})).isel(ar_lag=0, space_lag=0)
    assert found.phi < found.phi_lower < found.phi_corrected < found.phi_upper
    row = compute.result.attrs["table"][1].split()
    assert_allclose([float(row[3]), float(row[-1])], [found.phi_corrected, found.phi], 1e-4)
