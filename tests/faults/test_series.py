"""Series with codes, dry sites and wild values."""

import numpy as np
import pandas as pd
import pytest

from sthpc import InputError
from sthpc.methods.starima.spikes import find_spikes

SITES = list("abcd")


def series(seed=0):
    values = np.random.default_rng(seed).normal(size=(80, 4)).cumsum(axis=0) / 3 + 20
    return pd.DataFrame(values, columns=SITES).assign(day=np.arange(80.0))


def job_for(table, **data):
    data |= {"table": table, "time": "day"}
    return {"kind": "starima", "data": data, "weights": {"line": SITES}, "model": {"ar": [1]}}


def test_codes_are_named_once_in_wide_and_long_tables_and_inputs(compute):
    wide = series()
    wide.loc[9, "c"] = -999.25
    dose = series(1)
    dose.loc[30, "a"] = 1e20
    compute(job_for(wide) | {"inputs": [{"name": "dose", "table": dose, "omega_terms": [[0, 0]]}]})
    assert "row 9: -999.25 is taken as a measurement of c." in compute.warnings
    assert "row 30: 1e+20 is taken as a measurement of a." in compute.warnings
    assert "wildly" not in compute.warnings
    compute(job_for(wide.melt("day", var_name="site", value_name="level"), site="site"))
    assert "row 169: -999.25 is taken as a measurement of level." in compute.warnings


def test_a_code_for_a_time_is_refused(compute):
    table = series()
    table.loc[[5, 6], "day"] = -9999
    with pytest.raises(InputError, match="rows 5, 6: day is -9999"):
        compute(job_for(table))


@pytest.mark.parametrize("day", [0, 33, 79])
def test_a_wild_value_is_named_on_its_own_sites_scale(day, compute):
    table = series()
    table["a"] *= 100
    table.loc[day, "b"] = 205
    compute(job_for(table))
    assert f"b is 205 at {day}, wildly off" in compute.warnings


def test_a_pulse_that_the_job_declares_is_not_wild(compute):
    table = series()
    table.loc[33, "b"] += 100
    compute(job_for(table) | {"intervention": {"after": 32, "until": 33}})
    assert "wildly" not in compute.warnings


def test_shifts_and_showers_are_not_spikes():
    rng = np.random.default_rng(0)
    shifted = rng.normal(size=(200, 3))
    shifted[100:] += 500
    assert not find_spikes(shifted)
    for _ in range(20):
        assert not find_spikes(np.maximum(rng.gamma(0.5, 10, (365, 20)) - 4, 0))


def test_dry_sites_are_named(compute):
    table = series().assign(b=0.0)
    table.loc[table.day % 4 > 0, "d"] = 0
    assert np.isfinite(compute(job_for(table)).forecast).all()
    assert "never changes at b." in compute.warnings
    assert "over half of the values are zero at d." in compute.warnings
    with pytest.raises(InputError, match=r"nothing to model: a is always 0"):
        compute(job_for(table.assign(a=0, c=0, d=0)))


def test_a_refusal_midway_shows_the_code_that_caused_it(compute):
    dose = series(1)
    dose.loc[30, "a"] = 1e20
    with pytest.raises(InputError, match="dose shows no effect") as refusal:
        compute(job_for(series()) | {"inputs": [{"name": "dose", "table": dose}]})
    assert "row 30: 1e+20 is taken as a measurement" in refusal.value.__notes__[0]
