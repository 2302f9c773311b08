"""Samples that do not belong are named by row, and honest ones never are."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from tests.support import DATA, REFERENCE, slow, wavy_samples

PAIR = pd.read_csv(REFERENCE / "cases" / "close-pair" / "samples.csv")
QUICK_PRIOR = {"lambda": 1, "theta1": 0.3, "theta2": 1, "nugget": 0.05}
KINDS = [{"kind": "krige"}, {"kind": "btg", "prior": QUICK_PRIOR}]


def job_on(samples, **tables):
    data = {"table": samples} | tables.pop("data", {})
    return {"kind": "krige", "data": data, "grid": {"step": 1e5}} | tables


@pytest.mark.parametrize("tables", [*KINDS, {"validate": {"leave_out": "none"}}])
def test_a_discordant_pair_is_named_and_no_trend_is_blamed(tables, compute):
    compute(job_on(PAIR, **tables))
    assert (
        "rows 0, 80: these samples lie only 0.3 apart, yet have 10.274 and 12.774"
        in compute.warnings
    )
    assert "trend" not in compute.warnings
    assert "wildly" not in compute.warnings


def test_a_close_pair_that_agrees_is_not(compute):
    compute(job_on(PAIR.assign(value=[*PAIR.value[:80], 10.3])))
    assert "rows" not in compute.warnings


@pytest.mark.parametrize(
    "tables", [*KINDS, {"transform": {"lambda": 0}}, {"neighbors": {"count": 12}}]
)
def test_a_slipped_decimal_point_is_named(tables, compute):
    samples = pd.DataFrame(wavy_samples(120))
    samples.loc[17, "z"] *= 10
    compute(job_on(samples, **tables))
    assert "row 17: validation finds" in compute.warnings


def test_several_are_named_together(compute):
    samples = pd.DataFrame(wavy_samples(300))
    samples.loc[[3, 151], "z"] += [9, -7]
    compute(job_on(samples))
    assert "rows 3, 151: validation finds" in compute.warnings


def test_in_space_and_time(compute):
    samples = pd.read_csv(DATA / "pm10_de_monthly.csv")
    samples.loc[700, "pm10"] *= 10
    data = {"value": "pm10", "x": "lon", "y": "lat", "crs": 4326, "time": "month"}
    covariance = {"structure": "metric", "joint": {"model": "exponential"}}
    job = job_on(samples, data=data, covariance=covariance, validate={"folds": 0})
    compute(job | {"grid": {"step": 5}})
    assert "row 700: validation finds" in compute.warnings


@pytest.mark.parametrize("value", ["zinc", "cadmium", "copper", "lead", "elev", "om"])
def test_skewed_real_data_get_no_warning(value, compute):
    compute(job_on(pd.read_csv(DATA / "meuse.csv").dropna(subset=value), data={"value": value}))
    assert "row" not in compute.warnings


@slow
def test_simulated_fields_with_heavy_tails_and_clusters_rarely_do(compute):
    rng = np.random.default_rng(0)
    alarms = 0
    for _ in range(40):
        places = rng.uniform(0, 100, (100, 2))
        places[:8] = places[8:16] + rng.normal(0, 0.1, (8, 2))
        field = np.linalg.cholesky(np.exp(-cdist(places, places) / 20)) @ rng.normal(size=100)
        values = field + 0.2 * rng.standard_t(5, 100)
        samples = pd.DataFrame({"x": places[:, 0], "y": places[:, 1], "z": values})
        compute(job_on(samples, covariance={"model": "exponential"}))
        alarms += "row" in compute.warnings
    assert alarms <= 1


@pytest.mark.parametrize("place", [(50, 30), (300, 300)])
def test_one_wet_gauge_on_a_dry_day_is_mapped_and_not_blamed(place, compute):
    samples = pd.DataFrame(wavy_samples(30)).assign(z=0.0)
    samples.loc[0] = *place, 4.0
    found = compute(job_on(samples) | {"points": {"table": samples[:2]}, "grid": None})
    assert found.prediction.values == pytest.approx([4, 0], abs=1e-6)
    assert "wildly" not in compute.warnings


def test_an_absurd_value_among_dry_gauges_is(compute):
    samples = pd.read_csv(REFERENCE / "cases" / "dry-gauges" / "samples.csv")
    samples.loc[9, "value"] = 140
    compute(job_on(samples))
    assert "row 9: validation finds 140" in compute.warnings


def test_a_job_with_a_trend_is_not_told_to_add_one(compute):
    samples = pd.DataFrame(wavy_samples(60)).eval("z = (x - 50) ** 2 + (y - 50) ** 2")
    job = {"kind": "krige", "data": {"table": samples}, "grid": {"step": 50}}
    job |= {"covariance": {"model": "exponential"}, "validate": {"leave_out": "none"}}
    compute(job)
    assert "no sill" in compute.warnings
    assert "trend.degree = 1" in compute.warnings
    compute(job | {"trend": {"degree": 1}})
    assert "no sill even about the trend" in compute.warnings
    assert "trend.degree" not in compute.warnings
