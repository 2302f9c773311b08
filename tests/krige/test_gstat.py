"""Whole jobs against gstat's answers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sthpc
from tests.support import DATA, REFERENCE, from_gstat, reference, write_table

MEUSE, SIC97 = reference("meuse.json"), reference("sic97.json")
CLOSE = {"rtol": 1e-8, "atol": 0}


def meuse_job(**sections):
    data = {"path": DATA / "meuse.csv", "value": "zinc"}
    points = {"path": REFERENCE / "meuse_kriging.csv"}
    return {"kind": "krige", "data": data, "transform": {"lambda": 0}, "points": points} | sections


def sic97_job(**sections):
    data = {"path": DATA / "sic97_train.csv", "value": "rainfall"}
    return {"kind": "krige", "data": data, "points": {"path": DATA / "sic97_test.csv"}} | sections


@pytest.mark.parametrize("case", MEUSE["models"])
def test_meuse(case, run, tmp_path):
    expected = reference("meuse_kriging.csv")
    job = meuse_job(covariance=from_gstat(MEUSE["models"][case]))
    unique = np.ones(len(expected), bool)
    if case == "ok_nmax20":
        job["neighbors"], unique = {"count": 20}, expected.nmax20_tie.values == 0
    if case == "uk_xy":
        job["trend"] = {"degree": 1}
    if case == "ked_sqrtdist":
        job["trend"] = {"covariates": ["root"]}
        for section in ("data", "points"):
            table = pd.read_csv(job[section]["path"])
            job[section]["path"] = write_table(
                tmp_path / section, **table, root=np.sqrt(table.dist)
            )
    found = run(job).isel(point=unique)
    expected = expected[unique]
    assert_allclose(found.transformed_prediction, expected[f"{case}_pred"], **CLOSE)
    assert_allclose(found.transformed_variance, expected[f"{case}_var"], **CLOSE)
    assert_allclose(found.prediction, np.exp(expected[f"{case}_pred"]), **CLOSE)
    reach = 1.959963984540054 * np.sqrt(expected[f"{case}_var"])
    assert_allclose(found.upper, np.exp(expected[f"{case}_pred"] + reach), **CLOSE)
    assert_allclose(found["variance"], found.prediction**2 * found.transformed_variance)


def test_meuse_leave_one_out(run):
    found = run(meuse_job(covariance=from_gstat(MEUSE["fit"])))
    rows, expected = sthpc.open(run.store, "validation"), reference("meuse_loo.csv")
    assert_allclose(rows.transformed_prediction, expected["pred"], **CLOSE)
    assert_allclose(rows.transformed_variance, expected["var"], **CLOSE)
    assert_allclose(found.transformed_rmse, MEUSE["loo"]["rmse"], **CLOSE)
    assert_allclose(found.coverage, MEUSE["loo"]["coverage95"], **CLOSE)
    assert_allclose(found.weighted_error, MEUSE["fit"]["sserr"], rtol=1e-4)


@pytest.mark.parametrize(
    ("job", "name", "objective"),
    [(meuse_job, "meuse", MEUSE["fit"]["sserr"]), (sic97_job, "sic97", SIC97["ok"]["sserr"])],
)
def test_sample_variogram_and_fit(job, name, objective, run):
    fitted = run(job(covariance={"model": "spherical"}))
    found, expected = sthpc.open(run.store, "variogram"), reference(f"{name}_variogram.csv")
    assert_array_equal(found.pairs, expected["np"])
    assert_allclose(found.upper, expected["upper"], **CLOSE)
    assert_allclose(found.distance, expected["dist"], **CLOSE)
    assert_allclose(found.gamma, expected["gamma"], **CLOSE)
    r = np.minimum(expected["dist"] / float(fitted.range), 1)
    model = float(fitted.nugget) + float(fitted.partial_sill) * (1.5 * r - 0.5 * r**3)
    assert (
        np.sum(expected["np"] / expected["dist"] ** 2 * (model - expected["gamma"]) ** 2)
        <= objective
    )


def test_sic97_and_its_held_out_scores(run):
    found = run(sic97_job(covariance=from_gstat(SIC97["ok"]["model"])))
    expected, scores = reference("sic97_kriging.csv"), SIC97["ok"]["holdout"]
    assert_allclose(found.prediction, expected.ok_pred, **CLOSE)
    assert_allclose(found["variance"], expected.ok_var, **CLOSE)
    for name in ("rmse", "mae", "bias"):
        assert_allclose(found[name], scores[name], **CLOSE)
    assert_allclose(found.coverage, scores["coverage95"], **CLOSE)
    assert found.loo_rmse != found.rmse


@pytest.mark.parametrize("neighbors", [{}, {"radius": 1e7}])
def test_sic97_trans_gaussian(neighbors, run):
    covariance = from_gstat(SIC97["trans_gaussian"]["model"])
    transform = {"lambda": 0.5, "estimate": "mean"}
    found = run(sic97_job(covariance=covariance, transform=transform, neighbors=neighbors))
    expected = reference("sic97_kriging.csv")
    assert_allclose(found.transformed_prediction, expected.boxcox_pred, **CLOSE)
    assert_allclose(found.transformed_variance, expected.boxcox_var, **CLOSE)
    assert_allclose(found.prediction, expected.tg_pred, **CLOSE)
    assert_allclose(found["variance"], expected.tg_var, **CLOSE)


def test_the_best_fit_to_the_variogram_is_as_good_as_one_made_by_hand(run):
    found = run(sic97_job() | {"covariance": {"fit": "variogram"}})
    assert found.rmse < 1.02 * SIC97["ok"]["holdout"]["rmse"]
    assert 0.93 < found.coverage < 0.97
    candidates = sthpc.open(run.store, "candidates")
    assert candidates.sizes["model"] == 6
    assert candidates.log_score.idxmin().values == found.model.values
