"""Space-time jobs: tables, dates, choices, covariates and validation."""

import tomllib

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import sthpc
from tests.space_time.test_methods import MODELS, between, model_of
from tests.support import DATA, grid

SEPARABLE = {"structure": "separable"} | MODELS["separable"]
TO_FIT = {
    "structure": "separable",
    "space": {"model": "exponential"},
    "time": {"model": "exponential"},
}
GRID = grid((0, 20, 5), (0, 18, 6))


def simulated(sites=12, days=15, seed=0):
    """A separable field, plus the effects of a covariate `w` that has a spatial pattern."""
    rng = np.random.default_rng(seed)
    site, day = np.divmod(np.arange(sites * days), days)
    places = np.column_stack([rng.uniform(0, 20, (sites, 2))[site], day])
    noise = np.linalg.cholesky(between(model_of("separable"), places, places)[0]) @ rng.normal(
        size=len(day)
    )
    w = np.sin(places[:, 0] / 6 + day) + rng.normal(0, 0.5, len(day))
    dates = pd.Timestamp("2020-02-20") + pd.to_timedelta(day, "D")
    columns = {"x": places[:, 0], "y": places[:, 1], "date": dates, "w": w}
    return pd.DataFrame({"site": [f"s{n:02}" for n in site], "z": 20 + noise + 3 * w**2} | columns)


@pytest.fixture
def job_on(tmp_path):
    def job(table, name="in.csv", **sections):
        table.to_csv(tmp_path / name, index=False)
        data = {"path": tmp_path / name, "value": "z", "time": "date", "site": "site"}
        return {"kind": "krige", "data": data, "covariance": SEPARABLE, "grid": GRID} | sections

    return job


@pytest.mark.parametrize("count", [20, "all"])
def test_tiles_over_time_make_one_cube_on_real_dates_with_forecasts(count, job_on, run):
    times = {"start": "2020-02-28", "stop": "2020-03-09", "step": 2}
    job = job_on(simulated(), grid=GRID | {"time": times}, neighbors={"count": count})
    whole, tiled = run(job).load(), run(job | {"output": {"tile": 2}})
    assert (whole.prediction.dims, tiled.prediction.encoding["chunks"]) == (
        ("time", "y", "x"),
        (1, 2, 2),
    )
    assert_array_equal(
        xr.open_zarr(run.store).time, pd.date_range("2020-02-28", "2020-03-09", freq="2D")
    )
    assert_allclose(tiled.prediction, whole.prediction, 1e-12)
    assert (whole["variance"].diff("time")[-2:] > 0).all()


def test_wide_and_long_tables_with_a_table_of_sites_agree(job_on, run, tmp_path):
    table = simulated().sample(frac=0.9, random_state=0)
    expected = run(job := job_on(table)).load()
    table.groupby("site")[["x", "y"]].first()[::-1].to_csv(tmp_path / "sites.csv")
    table.pivot(index="date", columns="site", values="z").to_csv(tmp_path / "wide.csv")
    sites = {"sites": {"path": tmp_path / "sites.csv"}}
    wide = job | sites | {"data": {"path": tmp_path / "wide.csv", "time": "date"}}
    for other in (wide, job_on(table[["site", "date", "z"]], "long.csv") | sites):
        found = run(other)
        assert_allclose(found.prediction, expected.prediction, 1e-10)
        assert (float(found.rmse), found.warnings) == (
            pytest.approx(float(expected.rmse)),
            expected.warnings,
        )
    (tmp_path / "sites.csv").write_text("name,x,y\ns00,0,0\ns0l,1,1\n")
    with pytest.raises(sthpc.InputError, match=r"sites.csv has no site 's01' \(nor 10 more\)"):
        run(wide)


def test_months_hours_and_numbers_count_as_days_do(job_on, run):
    table = simulated()
    expected, step = run(job_on(table)).load(), (table.date - table.date.min()).dt.days
    months = pd.period_range("2019-11", periods=15, freq="M")
    hours = pd.date_range("2020-01-01 20:00", periods=15, freq="h")
    for times, unit in ((months, None), (hours, "hours"), (np.arange(1990, 2005), None)):
        job = job_on(table.assign(date=times[step]))
        job["data"]["time_unit"] = unit
        found = run(job)
        assert_allclose(found.prediction, expected.prediction, 1e-10)
        assert_array_equal(found.time, months.to_timestamp() if times is months else times)


def test_dates_in_a_job_file_need_no_quotes_and_steps_land_on_samples(job_on, run, tmp_path):
    table = simulated()
    table["date"] = pd.Timestamp("2020-01-01") + (table.date - table.date.min()) / 24
    job_on(table.assign(x=table.x.round(), y=table.y.round()).drop_duplicates(["x", "y", "date"]))
    (tmp_path / "job.toml").write_text(
        'kind = "krige"\ndata = { path = "in.csv", value = "z", time = "date" }\n'
        'validate.leave_out = "none"\n'
        'covariance = { structure = "metric", joint.model = "exponential" }\ngrid.step = 1\n'
        "grid.time = { start = 2020-01-01, stop = 2020-01-01T07:00:00, step = 0.0416666667 }"
    )
    assert (run(tmp_path / "job.toml")["variance"].min(["x", "y"]) < 1e-9).values.tolist() == [
        True
    ] * 8


def test_box_cox_gives_the_median_and_the_delta_method_variance(job_on, run):
    found = run(
        job_on(simulated(), transform={}, covariance=TO_FIT, validate={"leave_out": "none"})
    )
    power = float(found.boxcox_lambda)
    base = power * found.transformed_prediction + 1
    assert_allclose(found.prediction, base ** (1 / power), 1e-8)
    assert_allclose(found["variance"], found.transformed_variance * base ** (2 / power - 2), 1e-8)


def test_candidates_are_ranked_by_aic_and_can_be_pasted(job_on, run):
    job = job_on(
        simulated(25, 20), covariance={"structure": "nested"}, validate={"leave_out": "none"}
    )
    found, ranking = run(job).load(), sthpc.open(run.store, "candidates").load()
    bins = sthpc.open(run.store, "variogram")
    assert len(set(ranking.model.values)) == 4 + 10
    assert (np.diff(ranking.aic) >= 0).all()
    cressie = float((bins.pairs * (bins.gamma / bins.fitted - 1) ** 2).sum())
    count, unknowns = bins.sizes["bin"], int(ranking.unknowns[0])
    assert found.aic == pytest.approx(count * np.log(cressie / count) + 2 * unknowns)
    for again in (job | tomllib.loads(ranking.covariance.values[0]), found.resolved_settings):
        assert_allclose(run(again).prediction, found.prediction, 1e-9)


def test_correlogram_fits_can_be_pasted_into_a_kriging_job(job_on, run):
    model = {"form": "additive", "rho_space": 0.3, "rho_time": 0.39}
    run(
        {
            "kind": "correlogram",
            "model": model,
            "lags": {"time": 8, "space": 8},
            "fit": {"models": ["bessel"]},
        }
    )
    for text in sthpc.open(run.store, "fits").covariance.values.flat:
        found = run(job_on(simulated()) | tomllib.loads(text))
        assert "fitted" not in found.summary["Covariance"]
        assert (found.prediction.notnull().all(), float(found.sill)) == (
            True,
            pytest.approx(1, 0.05),
        )


def test_a_smooth_model_without_a_nugget_gets_jitter(job_on, run):
    smooth = {"model": "gaussian", "range": 40, "nugget": 0}
    found = run(job_on(simulated(), covariance=SEPARABLE | {"space": smooth, "time": smooth}))
    assert (found.jitter > 0, found.flag.any()) == (True, False)
    assert "ill-conditioned" in found.warnings[0]


@pytest.mark.parametrize("carried", [None, [], ["w"]], ids=["plain", "known", "carried"])
def test_a_site_left_out_is_in_nothing_that_predicts_it(carried, job_on, run, tmp_path):
    table, trend = simulated(), {"model": "gam", "covariates": ["w", "date"], "carried": carried}
    sections = {"covariance": TO_FIT, "transform": {}, "grid": None, "validate": {"folds": 2}}
    sections |= {
        "points": {"path": tmp_path / "in.csv"},
        "trend": None if carried is None else trend,
    }
    own = (table.site == "s04").values
    changed = table.assign(
        z=table.z * (1 + own * np.cos(table.index) / 3), w=table.w + own * bool(carried)
    )
    rows = []
    for version in (table, changed):
        run(job_on(version, **sections))
        rows.append(sthpc.open(run.store, "validation").prediction.values)
    assert_allclose(rows[1][own], rows[0][own], 1e-4)
    assert np.abs(rows[1] / rows[0] - 1)[~own].max() > 0.01


def test_covariates_help_and_their_intervals_cover_fresh_sites(job_on, run, tmp_path):
    table = simulated(60, 25)
    held = table.site >= "s35"
    table[held].to_csv(tmp_path / "with.csv", index=False)
    table[held].drop(columns="w").to_csv(tmp_path / "without.csv", index=False)
    job, found = job_on(table[~held], covariance=TO_FIT, grid=None, validate={"folds": 0}), {}
    for name in ("with", "without"):
        trend = {"model": "gam", "covariates": ["w"], "linear": ["x"]}
        found[name] = run(
            job | {"trend": trend, "points": {"path": tmp_path / f"{name}.csv"}}
        ).load()
        assert 0.92 < found[name].coverage < 0.98
        assert 0.93 < found[name].loo_coverage < 0.97
    assert found["with"].rmse < 0.6 * found["without"].rmse
    assert sthpc.open(run.store, "network").factor.dims == ("time",)
    effect = sthpc.open(run.store, "effects").squeeze()
    truth = 3 * effect.value**2 - 3 * np.mean(table[~held].w ** 2)
    assert ((effect.lower - 0.3 < truth) & (truth < effect.upper + 0.3)).mean() > 0.9


def test_too_few_sites_to_fit_each_fold_is_said_to_be_that(job_on, run):
    job = job_on(simulated(2), covariance=TO_FIT, variogram={"cutoff": 50})
    with pytest.raises(sthpc.InputError, match=r"^Without a fold.*validate\.folds = 0"):
        run(job)
    assert run(job | {"validate": {"folds": 0}}).scored == 30


def test_scores_by_period_and_overall(job_on, run):
    found = run(job_on(simulated(), validate={"period": "month"}))
    rows, periods = (
        sthpc.open(run.store, "validation").to_dataframe(),
        sthpc.open(run.store, "periods"),
    )
    squares = (rows.prediction - rows.observed) ** 2
    assert_allclose(periods.rmse, squares.groupby(rows.time.dt.month).mean() ** 0.5)
    assert_array_equal(periods.time, pd.to_datetime(["2020-02-01", "2020-03-01"]))
    assert found.loo_r_squared == pytest.approx(1 - squares.mean() / rows.observed.var(ddof=0))


@pytest.mark.parametrize(
    "targets", [{"points": {"path": DATA / "meuse_grid.csv"}}, {"grid": {"step": 200}}]
)
def test_a_gam_serves_a_map_in_space_alone(targets, run):
    data, trend = (
        {"path": DATA / "meuse.csv", "value": "zinc"},
        {"model": "gam", "covariates": ["dist"]},
    )
    job = {"kind": "krige", "data": data, "transform": {"lambda": 0}, "trend": trend}
    found = run(job | targets | {"covariance": {"model": "spherical"}, "validate": {"folds": 0}})
    assert (found.prediction.notnull().all(), 0.3 < found.transformed_rmse < 0.45) == (True, True)
    assert ("Network" in found.summary) == ("grid" in targets)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"covariance": {"model": "spherical"}}, "covariance.model has no place"),
        (
            {"covariance": {"structure": "metric", "sill": 1}},
            "sill goes with structure = 'separable'",
        ),
        ({"covariance": {"joint": {"range": 1}}}, "joint goes with structure = 'metric' or"),
        ({"covariance": SEPARABLE | {"space": {"partial_sill": 9}}}, "add up to 1"),
        ({"grid": {"time": [5]}}, "grid.time should be a date"),
        ({"grid": {"time": {"start": "2020-03-01"}}}, "grid.time.stop is missing"),
        ({"grid": {"time": {"start": "2020-03", "stop": "2020-01"}}}, "must run forwards"),
        ({"trend": {"covariates": ["w"]}}, "w varies in time"),
        ({"trend": {"model": "gam"}}, "needs covariates"),
        ({"data": {"path": DATA / "meuse.csv"}}, "covariance.structure needs data.time"),
        ({"covariance": TO_FIT, "variogram": {"cutoff": 1e-6}}, "needs pairs that differ"),
    ],
)
def test_bad_input(change, message, job_on, run):
    with pytest.raises(sthpc.InputError, match=message):
        run(job_on(simulated()) | change)
