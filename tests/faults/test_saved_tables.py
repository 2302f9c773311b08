"""Totals, joined files, degrees and detection limits, through every kind of job."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sthpc
from sthpc.kinds.job import load_job
from tests.support import MODEL, wavy_samples

SAMPLES = pd.DataFrame(wavy_samples(30)).round(3)
POINTS = pd.DataFrame(wavy_samples(4, seed=1)).round(3)
SERIES = pd.DataFrame(np.random.default_rng(0).gamma(9, size=(40, 3)), columns=list("ABC")).round(2)
KINDS = {
    "krige": {"covariance": MODEL},
    "btg": {},
    "rbf": {"spline": {"shape": 10}},
}


def known(job):
    """What is known once the input has been read."""
    return load_job(job).plan(None, 4e9).plan.known


def map_job(kind, data, points=POINTS, **settings):
    origin = {"table": data} if isinstance(data, pd.DataFrame) else {"path": str(data)}
    job = {"kind": kind, "data": origin | {"value": "z"} | settings, "points": {"table": points}}
    return job | KINDS[kind]


def series_job(table, **settings):
    data = {"table": table, "time": "t"} | settings
    return {"kind": "starima", "data": data, "weights": {"line": list("ABC")}, "model": {"ar": [1]}}


def with_cells(frame, column, cells):
    frame = frame.astype({column: object})
    frame.loc[list(cells), column] = list(cells.values())
    return frame


@pytest.mark.parametrize("kind", KINDS)
def test_totals_and_repeated_headers_are_no_samples(kind, tmp_path):
    summed = SAMPLES.copy()
    summed.loc["Total"] = SAMPLES.sum()
    found = known(map_job(kind, summed))
    assert "30 of z" in " ".join(found.lines.values())
    assert "footer" in found.warnings[0]

    joined = SAMPLES[:9].to_csv(index=False) + SAMPLES[9:].to_csv(index=False)
    (tmp_path / "joined.csv").write_text(joined)
    for data in (tmp_path / "joined.csv", pd.read_csv(io.StringIO(joined))):
        found = known(map_job(kind, data))
        assert "30 of z" in " ".join(found.lines.values())
        assert not found.warnings


def test_totals_under_a_series():
    summed = SERIES.assign(t=range(40))
    summed.loc[40] = SERIES.sum()
    assert "footer" in known(series_job(summed)).warnings[0]


def test_the_regressor_predicts_at_every_row():
    model = sthpc.KrigingRegressor(covariance=MODEL).fit(SAMPLES[["x", "y"]], SAMPLES["z"])
    places = SAMPLES[["x", "y"]].to_numpy()
    assert len(model.predict(np.vstack([places, places.sum(axis=0)]))) == 31


def test_degrees_in_data_and_points(compute):
    def in_minutes(frame):
        x = [f"8°{minutes / 2}'W" for minutes in frame["x"]]
        return frame.assign(x=x, y=[f"N 51 {minutes}" for minutes in frame["y"]])

    def in_degrees(frame):
        return frame.assign(x=-8 - frame["x"] / 120, y=51 + frame["y"] / 60)

    found = compute(map_job("krige", in_minutes(SAMPLES), in_minutes(POINTS), crs=4326))
    wanted = compute(map_job("krige", in_degrees(SAMPLES), in_degrees(POINTS), crs=4326))
    assert_allclose(found["prediction"], wanted["prediction"], 1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_censored_values_are_counted_in_data_and_points(kind):
    samples = with_cells(SAMPLES, "z", {2: "<4", 5: "≤ 3.5"})
    points = with_cells(POINTS, "z", {1: "<5"})
    with pytest.raises(sthpc.InputError, match=r"row 2: '<4'.*data\.censored"):
        known(map_job(kind, samples, points))
    found = known(map_job(kind, samples, points, censored="half"))
    assert found.variables["observed"].values[1] == 2.5
    assert found.lines["Censored"] == (
        "2 values under a detection limit in data.table, taken as half the limit; "
        "1 value under a detection limit in points.table, taken as half the limit"
    )


@pytest.mark.parametrize(("rule", "value"), [("half", 2), ("limit", 4), ("drop", np.nan)])
def test_censored_values_and_covariates_give_the_map_of_their_numbers(compute, rule, value):
    def job(cell, **settings):
        samples = with_cells(
            with_cells(SAMPLES.assign(c=SAMPLES.x % 9), "z", {2: cell}), "c", {7: cell}
        )
        points = with_cells(POINTS.assign(c=POINTS.x % 9), "c", {0: cell})
        return map_job("krige", samples, points, **settings) | {"trend": {"covariates": ["c"]}}

    found = compute(job("<4", censored=rule))
    assert "2 values under a detection limit" in found.attrs["summary"]
    assert_array_equal(found["prediction"], compute(job(value))["prediction"])


def test_a_sweep_reads_the_points_by_each_rule():
    job = map_job("krige", SAMPLES, with_cells(POINTS, "z", {1: "<5"}))
    sweep = load_job(job | {"sweep": {"data.censored": ["half", "limit"]}}).plan(None, 4e9).plan
    assert [plan.known.variables["observed"].values[1] for plan in sweep.plans] == [2.5, 5]


def test_censored_values_in_a_wide_table():
    table = with_cells(with_cells(SERIES.assign(t=range(40)), "A", {0: "<4"}), "C", {9: "<4"})
    assert known(series_job(table, censored="limit")).lines["Censored"].startswith("2 values")
