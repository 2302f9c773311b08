"""A report's sentences come from variables and settings, whatever the summary's wording."""

import json
import re
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import sthpc
from sthpc.engine.store.status import read_status
from sthpc.report.opening import opening_sentences
from sthpc.report.panels import krige, sweep
from sthpc.report.reading import StoreReader
from tests.support import REFERENCE, grid, wavy_samples, write_table

# What the release wrote about its own stores.
RELEASED = {
    "space-time": "This predicts value at 24 cells from 240 samples, by kriging. Against 240 "
    "samples left out a site at a time, its RMS error is 1.182. Its 95% intervals hold 87.9% of "
    "them.",
    "correlogram": "These are the correlations of a space-time autoregression: additive, order 1, "
    "rho_space 0.2, rho_time 0.4. Neighbours correlate by 0.236218 in time, 0.133995 in space, "
    "0.0608526 in both. The covariance model that fits them best is sum-metric, exponential "
    "(RESS 0.001179).",
    "starima": "This is a STARIMA model of value from series.csv: 6 sites, 40 times, 2020-01-01 "
    "to 2020-02-09. Its residuals look like white noise (p = 0.29).",
    "sweep": "This sweep of krige jobs has these cases: 2 (2 neighbors_count). The best is "
    "neighbors.count=4 (rmse 0.45794).",
}


def without_prose(store):
    """Empty the summary and its table, and rename the scores."""
    root = Path(store) / "zarr.json"
    document = json.loads(root.read_text())
    document["attributes"] |= {"summary": {}, "table": []}
    for name, node in document["consolidated_metadata"]["metadata"].items():
        if name.endswith(("rmse", "coverage", "scored")):
            node["attributes"]["long_name"] = "a score"
    root.write_text(json.dumps(document))
    return StoreReader(Path(store))


def opening(store):
    return " ".join(opening_sentences(without_prose(store)))


def numbers_in(text):
    return " ".join(re.findall(r"-?\d+(?:\.\d+)?(?:e-?\d+)?", text))


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_store_says_as_much_without_its_summary(name, cli):
    with tarfile.open(REFERENCE / "format-1" / "stores.tar.xz") as archive:
        archive.extractall(filter="data")
    assert opening(f"{name}.zarr") == RELEASED[name]
    assert cli("report", f"{name}.zarr").exit_code == 0
    assert RELEASED[name] in Path(f"{name}.html").read_text()


def test_held_out_points_are_told_from_samples_left_out(job, run, tmp_path):
    run(job)
    assert "Against 80 samples left out in turn" in opening(run.store)

    del job["grid"]
    points = write_table(tmp_path / "points.csv", **wavy_samples(80, seed=1))
    found = run(job | {"points": {"path": points}, "validate": {"leave_out": "point"}})
    assert f"80 known values, its RMS error is {float(found.rmse):.4g}" in opening(run.store)


def test_a_kriging_report_opens_with_the_error_of_the_map_and_draws_it(job, run):
    found = run(job | {"grid": grid((0, 200, 10), (0, 60, 10))})
    second = list(opening_sentences(without_prose(run.store)))[1]
    assert f"expect an RMS error of {float(found.map_rmse):.4g}," in second
    assert f"to cover {float(found.map_coverage):.1%}" in second
    axes = Figure().add_subplot()
    *_, last = krige.panels(without_prose(run.store))
    last(axes)
    scores = "map_rmse", "loo_rmse", "baseline_idw_rmse", "baseline_mean_rmse"
    assert [bar.get_width() for bar in axes.patches] == [found[score] for score in scores]


@pytest.fixture
def series_job(tmp_path):
    """Three sites by month. They answer a dose two months later, and have a trace of lag 3."""
    rng = np.random.default_rng(0)
    dose, noise = rng.normal(size=(2, 150, 3))
    values = (noise + np.roll(noise, 3, axis=0) + 2 * np.roll(dose, 2, axis=0)).cumsum(axis=0)
    months = pd.date_range("2001-01", periods=150, freq="MS")
    for name, table in (("values", values), ("dose", dose.cumsum(axis=0))):
        write_table(
            tmp_path / f"{name}.csv", month=months, **dict(zip("abc", table.T, strict=True))
        )
    return {
        "kind": "starima",
        "data": {"path": tmp_path / "values.csv", "time": "month"},
        "weights": {"line": ["a", "b", "c"]},
        "model": {"ar": [0], "difference": 1},
    }


@pytest.mark.parametrize("shift", ["site", "gradual"])
def test_a_series_is_described_with_the_numbers_that_its_job_printed(
    shift, series_job, run, tmp_path
):
    series_job["inputs"] = [
        {"name": "dose", "path": tmp_path / "dose.csv", "ar": [0], "omega_terms": [[2, 0]]}
    ]
    series_job["intervention"] = {"after": "2005-01", "shift": shift}
    printed = run(series_job | {"evaluate": {"refits": 1}, "control": {"target": 1}}).summary
    said = opening(run.store)
    assert "3 sites, 150 times, 2001-01 to 2013-06" in said
    assert re.search("not white noise .* at time lag 3 and spatial order 0", said)
    assert "3 steps ahead" in said
    for label in ("Residuals", "Shift", "1 step ahead", "Control"):
        assert numbers_in(printed[label]) in numbers_in(said)


def test_the_best_case_is_named_in_the_opening_and_the_figures(job, run):
    cases = [{"neighbors.count": "all"}, {"neighbors.count": 1, "trend.degree": 0}]
    found = run(job | {"sweep": {"covariance.range": [0.5, 20], "cases": cases}})
    best = f"covariance.range=20, neighbors.count=all (rmse {float(found.rmse.min()):.5g})"
    assert opening(run.store).endswith(f"4 (2 covariance_range x 2 case). The best is {best}.")
    axes = Figure().add_subplot()
    next(sweep.panels(without_prose(run.store)))(axes)
    assert axes.get_title() == f"Best: {best}"


def test_no_case_is_best_among_scores_of_different_things(job, series_job, run):
    star = {"form": "additive", "rho_space": 0.2, "rho_time": 0.4}
    fit = {"structures": ["metric"], "models": ["exponential"]}
    cube = {"kind": "correlogram", "model": star, "lags": {"time": 4, "space": 4}, "fit": fit}
    for base, swept, has_best in [
        (job, {"data.value": ["z", "x"]}, False),
        (series_job, {"model.difference": [0, 1]}, False),
        (series_job, {"model.ar": [[0], [1]]}, True),
        (cube, {"model.rho_time": [0.3, 0.4]}, False),
        (cube, {"fit.nugget": ["intercept", "jump"]}, True),
    ]:
        assert ("Best" in run(base | {"sweep": swept}).summary) == has_best
        assert ("The best is" in opening(run.store)) == has_best


def test_failed_cases_are_counted_from_their_status(job, run):
    job |= {"covariance": {"model": "spherical"}, "sweep": {"variogram.cutoff": [0.01, 40]}}
    with pytest.raises(sthpc.SthpcError):
        run(job)
    assert "2 (2 variogram_cutoff), 1 failed. The best is variogram.cutoff=40" in opening(run.store)
    assert read_status(run.store).message == "2 (2 variogram_cutoff), 1 failed"
