"""BTG jobs, from job to store."""

import math
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sthpc
from sthpc.jobfile.reading import apply_assignment
from sthpc.methods import Btg, Prior, Samples
from tests.support import DATA, REFERENCE, ROOT, grid, reference, slow, wavy_samples, write_table

SIC97 = {"kind": "btg", "data": {"path": DATA / "sic97_train.csv", "value": "rainfall"}}


@pytest.fixture
def job(tmp_path):
    """On a data file of the 1997 program."""
    columns = np.column_stack(list(wavy_samples(30).values()))
    np.savetxt(tmp_path / "rain.dat", columns)
    data = {"path": tmp_path / "rain.dat"}
    return {
        "kind": "btg",
        "data": data,
        "grid": grid((0, 100, 20), (0, 60, 30)),
        "integration": {"draws": 200},
    }


def test_fixed_parameters_give_geors_student_t(run, tmp_path):
    expected = reference("sic97_student_t.csv").set_index(["lambda", "trend_order"]).sort_index()
    sites = expected.loc[0, 0]
    points = {"path": write_table(tmp_path / "at.csv", x=sites.x_km * 1000, y=sites.y_km * 1000)}
    prior = {"theta1": math.exp(-1), "theta2": 1, "distance_unit": 50_000}
    sweep = {"prior.lambda": [0, 0.5, 1], "trend.degree": [0, 1]}
    found = run(SIC97 | {"points": points, "prior": prior, "sweep": sweep})
    for (power, degree), rows in expected.groupby(level=[0, 1]):
        case = found.sel(prior_lambda=power, trend_degree=degree)
        assert_allclose(case.prediction, rows["median"], rtol=1e-8)
        assert_allclose(case.upper, rows.q975, rtol=1e-8)
        assert_allclose(case.lower, rows.q025.fillna(0), rtol=1e-8, atol=1e-7)
        assert_array_equal(case.flag == 8, rows.q025.isna())


def test_default_integration_on_sic97(run):
    found = run(
        SIC97 | {"points": {"path": REFERENCE / "sic97_btg.csv"}, "prior": {"distance_unit": 1e5}}
    )
    expected = reference("sic97_btg.csv")
    width = (expected.q975 - expected.q025).to_numpy()
    assert (abs(found.prediction.values - expected["median"]) < 0.002 * width).all()
    assert (abs(found.lower.values - expected.q025) < 0.01 * width).all()
    assert (abs(found.upper.values - expected.q975) < 0.01 * width).all()
    assert_allclose(found.uncertainty, (found.upper - found.lower) / 4)
    assert_allclose([found.lambda_mean, found.rmse], [0.521, 57.47], rtol=0.002)
    assert_allclose(
        found.coverage, expected.rainfall.between(expected.q025, expected.q975).mean(), atol=0.003
    )
    assert found.integration_error < 0.001
    spread = (
        sthpc.open(run.store, "posterior")["lambda"]
        .sel(probability=[0.025, 0.975])
        .diff("probability")
    )
    assert_allclose(spread, 3.92 * found.lambda_sd, rtol=0.03)


@pytest.mark.parametrize("draws", [None, 200])
def test_a_job_equals_the_model_on_arrays(draws, job, run):
    job["integration"] = {"draws": draws}
    job["prior"], job["output"] = {"nugget": [0, 0.5], "correlation": "spherical"}, {"tile": 4}
    job["predictive"] = {
        "quantiles": [0.1],
        "thresholds": [5, 6],
        "at": [[20, 30]],
        "range": [1, 9],
        "mesh": 81,
    }
    found, columns = run(job), wavy_samples(30)
    samples = Samples(np.column_stack([columns["x"], columns["y"]]), columns["z"])
    model = Btg(
        samples, Prior(correlation="spherical", nugget=(0, 0.5)), draws=draws, z_range=(1, 9)
    )
    mixture, cell = model.predict(np.array([[20.0, 30], [100, 60]])), found.isel(x=[1, 5], y=[1, 2])
    assert_allclose(np.diag(cell.quantiles.sel(probability=0.1)), mixture.quantile(0.1), rtol=1e-4)
    assert_allclose(
        np.diag(cell.exceedance.sel(threshold=6)), 1 - mixture.cdf([6])[:, 0], atol=5e-4
    )

    curves, rows = sthpc.open(run.store, "density"), sthpc.open(run.store, "validation")
    assert_allclose(curves.cdf.sel(z=5), 1 - found.exceedance.sel(x=20, y=30, threshold=5))
    assert_allclose(curves.density.integrate("z"), curves.cdf[0, -1] - curves.cdf[0, 0], atol=1e-4)
    assert 0 < curves.density_error < (0.2 if draws else 0.01)
    assert_allclose(rows.prediction, model.leave_out().quantile(0.5), rtol=1e-6)
    assert_allclose(
        rows.scaled_residual, 4 * (rows.observed - rows.prediction) / (rows.upper - rows.lower)
    )
    assert_allclose(found.loo_mean_square_residual, (rows.residual**2).mean())


def test_few_effective_draws_draw_a_warning(job, run):
    found = run(job)
    assert any(f"{float(found.effective_sample_size):.3g}" in warning for warning in found.warnings)
    job["integration"]["seed"] = 1
    assert not run(job).prediction.equals(found.prediction)


def test_a_shift_covariates_and_the_sphere(job, run, tmp_path):
    columns = wavy_samples(30) | {"h": np.arange(30.0) % 7}
    del job["grid"]
    job["points"] = {
        "path": write_table(tmp_path / "at.csv", x=[0.1, 0.2], y=[0.1, 0.1], h=[2, np.nan])
    }
    job |= {"trend": {"covariates": ["h"]}, "prior": {"distance_unit": 0.3}}
    small = columns | {"x": columns["x"] / 200, "y": columns["y"] / 200}
    write_table(job["data"]["path"], **small)
    planar = run(job)
    write_table(job["data"]["path"], **small | {"z": columns["z"] - 5})
    job["data"]["crs"], job["prior"]["distance_unit"] = "EPSG:4326", 0.3 * 111.195
    round_earth = run(job | {"transform": {"shift": 5}})
    assert_allclose(round_earth.upper + 5, planar.upper, rtol=1e-4)
    assert_array_equal(planar.flag, [0, 2])


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("transform.shift=-4", r"rain.dat, rows? \d+.*transform.shift above"),
        ("prior.lambda=[1, 0]", r"prior.lambda: should be a number, or \[low, high\]"),
        ("prior.theta2=[0, 3]", "up to 2"),
        ("prior.theta1=1", "below 1"),
        ("prior.nugget=1", "share of the variance"),
        ("prior.correlation=rational", "Did you mean 'rational-quadratic'"),
        ("predictive.range=[-1, 5]", "cannot start below 0"),
        ("predictive.at=[[1]]", r"\[x, y\]"),
    ],
)
def test_bad_settings(assignment, message, job, run):
    apply_assignment(job, assignment)
    with pytest.raises(sthpc.InputError, match=message):
        run(job)


def test_too_many_samples_are_refused(job, run):
    write_table(job["data"]["path"], **wavy_samples(5001))
    with pytest.raises(sthpc.InputError, match="up to 5,000 samples"):
        run(job)


@slow
def test_the_study_scores_three_methods(tmp_path):
    study = [sys.executable, ROOT / "jobs" / "sic97_btg_and_kriging.py", tmp_path]
    rows = [line.split() for line in subprocess.check_output(study, text=True).splitlines()[1:4]]
    rmse = {row[0]: float(row[-5]) for row in rows}
    gstat = reference("sic97.json")
    assert_allclose(rmse["ordinary"], gstat["ok"]["holdout"]["rmse"], atol=0.05)
    assert_allclose(rmse["trans-Gaussian"], gstat["trans_gaussian"]["holdout"]["rmse"], atol=0.05)
    assert_allclose(rmse["BTG"], 57.47, atol=0.05)
