"""Posteriors whose mode lies on an open end, or that need more nodes."""

import numpy as np
import pandas as pd
import pytest

from sthpc import InputError
from tests.support import DATA, slow

JOB = {"kind": "btg", "grid": {"step": 2000}, "validate": {"leave_out": "none"}}
MEUSE = JOB | {"data": {"table": pd.read_csv(DATA / "meuse.csv")[::4], "value": "zinc"}}


def most_probable(compute):
    return compute.result.attrs["summary"]["Most probable"]


def test_a_likelihood_without_a_maximum_says_so(compute):
    found = compute(MEUSE | {"prior": {"correlation": "matern", "theta2": 0.25}})
    assert found.theta1_map == np.inf
    assert "no maximum in theta1, and rises toward infinity" in most_probable(compute)
    assert compute(MEUSE | {"prior": {"theta2": 0.5}}).theta1_map == 1
    assert "no maximum in theta1, and rises toward 1" in most_probable(compute)


def test_a_maximum_inside_or_on_a_closed_end_is_a_number(compute):
    prior = {"correlation": "matern", "theta1": [0, 0.05], "theta2": 0.25}
    assert compute(MEUSE | {"prior": prior}).theta1_map == pytest.approx(0.05)
    assert "no maximum" not in most_probable(compute)
    assert (
        0.01 < compute(MEUSE | {"prior": {"correlation": "matern", "theta2": 1.5}}).theta1_map < 1
    )
    assert "no maximum" not in most_probable(compute)


@slow
def test_effort_buys_nodes_and_lowers_the_error(compute):
    job = MEUSE | {"prior": {"nugget": [0, 0.5]}}
    usual, more = (compute(job | {"integration": {"effort": n}}) for n in (1, 4))
    assert more.effective_sample_size > 3 * usual.effective_sample_size
    assert more.integration_error < 0.6 * usual.integration_error
    assert (abs(more.prediction - usual.prediction) < 0.05 * usual.uncertainty).all()


def test_effort_does_not_go_with_draws(compute):
    with pytest.raises(InputError, match="effort is for the default integration"):
        compute(MEUSE | {"integration": {"effort": 2, "draws": 100}})
