import pickle
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone, is_regressor
from sklearn.metrics import r2_score
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    LeaveOneOut,
    cross_val_predict,
    cross_val_score,
)
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import sthpc
from sthpc import InputError, KrigingRegressor, SthpcWarning
from tests.support import DATA, MODEL, wavy_samples

MEUSE = pd.read_csv(DATA / "meuse.csv")
MEUSE_GRID = pd.read_csv(DATA / "meuse_grid.csv")[::50]
WAVY = pd.DataFrame(wavy_samples(60))
PLACES = WAVY[["x", "y"]].to_numpy()
VALUES = WAVY.z.to_numpy()
TARGETS = np.random.default_rng(1).uniform(0, 60, (7, 2))


def assert_gives_what_a_job_does(run, tables, samples, value, targets):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SthpcWarning)
        model = KrigingRegressor(**tables).fit(samples, samples[value])
    mean, sd = model.predict(targets, return_std=True)
    data = tables.get("data", {}) | {"table": samples, "value": value}
    results = run(tables | {"kind": "krige", "data": data, "points": {"table": targets}})
    assert_allclose(mean, results.prediction, rtol=1e-9)
    assert_allclose(sd**2, results.variance, rtol=1e-8)
    return model


@pytest.mark.parametrize(
    "tables",
    [
        {},
        {"covariance": {"model": "matern"}, "neighbors": {"count": 12}},
        {"transform": {"estimate": "mean"}, "trend": {"covariates": ["dist"]}},
        {"covariance": {"model": "exponential"}, "likelihood": {}, "transform": {"lambda": 0}},
        {
            "covariance": {"model": "exponential"},
            "trend": {"model": "gam", "covariates": ["dist", "elev"], "carried": ["elev"]},
            "validate": {"folds": 2},
        },
    ],
)
def test_it_gives_what_a_job_does(tables, run):
    assert_gives_what_a_job_does(run, tables, MEUSE[::2], "zinc", MEUSE_GRID)


def test_in_space_and_time_with_dates_on_the_sphere(run):
    samples = pd.read_csv(DATA / "pm10_de_monthly.csv", parse_dates=["month"])
    samples = samples[samples.month < "2005-07"]
    targets = pd.DataFrame({"month": pd.to_datetime(["2005-03"] * 2), "lat": [50, 52], "lon": 9})
    tables = {
        "data": {"x": "lon", "y": "lat", "time": "month", "crs": "EPSG:4326"},
        "covariance": {"structure": "metric", "joint": {"model": "exponential"}},
        "validate": {"leave_out": "none"},
    }
    assert_gives_what_a_job_does(run, tables, samples, "pm10", targets)


def test_what_was_chosen_repeats_an_automatic_model():
    rng = np.random.default_rng(0)
    places = rng.random((1100, 2))
    fitted = KrigingRegressor().fit(places, 9 * places[:, 0] + rng.normal(size=1100))
    assert fitted.trend_ == {"degree": 1}
    assert fitted.neighbors_ == {"count": "all", "solver": "iterative"}
    tables = {name: getattr(fitted, f"{name}_") for name in ("covariance", "trend", "neighbors")}
    again = KrigingRegressor(**tables).fit(places, fitted.predict(places))
    assert_allclose(again.predict(places[:9] + 0.5), fitted.predict(places[:9] + 0.5), rtol=1e-6)


def test_what_was_fitted_repeats_the_model():
    fitted = KrigingRegressor(transform={}, covariance={"model": "spherical"}).fit(PLACES, VALUES)
    again = KrigingRegressor(transform=fitted.transform_, covariance=fitted.covariance_)
    assert fitted.covariance_.keys() >= {"partial_sill", "range", "nugget"}
    assert_allclose(again.fit(PLACES, VALUES).predict(TARGETS), fitted.predict(TARGETS), rtol=1e-12)


def test_arrays_lists_and_frames_agree():
    model = KrigingRegressor(covariance=MODEL)
    expected = model.fit(PLACES, VALUES).predict(TARGETS)
    assert_array_equal(
        model.fit(PLACES.tolist(), VALUES[:, None]).predict(TARGETS.tolist()), expected
    )
    shuffled = WAVY.set_index(WAVY.index[::-1])[["z", "y", "x"]]
    targets = pd.DataFrame(TARGETS, columns=["x", "y"])
    assert_array_equal(model.fit(shuffled, WAVY.z).predict(targets), expected)
    model.fit(pd.DataFrame(PLACES, columns=["east", "north"]), WAVY[["z"]])
    assert_array_equal(model.predict(TARGETS), expected)
    assert_array_equal(
        model.predict(pd.DataFrame(TARGETS[:, ::-1], columns=["north", "east"])), expected
    )
    assert model.predict(np.empty((0, 2))).shape == (0,)
    assert list(shuffled) == ["z", "y", "x"]


def test_further_columns_of_an_array_are_the_covariates_in_order():
    model = KrigingRegressor(covariance=MODEL, trend={"covariates": ["a", "b"]})
    columns = np.random.default_rng(2).normal(size=(60, 2))
    model.fit(np.column_stack([PLACES, columns]), columns @ [2, -1])
    assert_allclose(model.predict([[5, 5, 10, 1]]), [19])


def test_cross_validation_agrees_with_a_jobs_own(run):
    job = {"kind": "krige", "data": {"table": WAVY}, "covariance": MODEL, "grid": {"step": 50}}
    run(job)
    left_out = cross_val_predict(
        KrigingRegressor(covariance=MODEL), PLACES, VALUES, cv=LeaveOneOut()
    )
    assert_allclose(left_out, sthpc.open(run.store, "validation").prediction, rtol=1e-10)


def test_score_is_r_squared():
    model = KrigingRegressor(covariance=MODEL)
    assert is_regressor(model)
    assert_allclose(
        cross_val_score(model, PLACES, VALUES), cross_val_score(model, PLACES, VALUES, scoring="r2")
    )
    weights = np.arange(20)
    predicted = model.fit(PLACES[:40], VALUES[:40]).predict(PLACES[40:])
    expected = r2_score(VALUES[40:], predicted, sample_weight=weights)
    assert model.score(PLACES[40:], VALUES[40:], weights) == pytest.approx(expected)


def test_a_grid_search_sets_tables_and_single_keys_through_a_pipeline():
    covariance = dict(MODEL)
    steps = [("same", FunctionTransformer()), ("krige", KrigingRegressor(covariance=covariance))]
    grid = {"krige__covariance__range": [0.01, 20], "krige__neighbors": [{"count": 1}, None]}
    search = GridSearchCV(Pipeline(steps), grid, cv=KFold(4), error_score="raise")
    search.fit(WAVY[["x", "y"]], WAVY.z)
    assert search.best_params_ == {"krige__covariance__range": 20, "krige__neighbors": None}
    assert len(set(search.cv_results_["mean_test_score"])) >= 3
    assert covariance == MODEL


def test_a_pipeline_passes_on_return_std_and_frames():
    pipeline = Pipeline(
        [("scale", StandardScaler()), ("krige", KrigingRegressor(covariance=MODEL))]
    )
    pipeline.set_output(transform="pandas").fit(PLACES, VALUES)
    mean, sd = pipeline.predict(PLACES[:3], return_std=True)
    assert_allclose(mean, VALUES[:3])
    assert_allclose(sd, 0, atol=1e-7)


@pytest.mark.parametrize("neighbors", [None, {"count": 9}])
def test_it_pickles_and_a_clone_is_not_fitted(neighbors):
    model = KrigingRegressor(covariance=MODEL, neighbors=neighbors).fit(PLACES, VALUES)
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(TARGETS), model.predict(TARGETS))
    assert repr(clone(model)) == repr(model)
    with pytest.raises(InputError, match="not fitted"):
        clone(model).predict(TARGETS)


def test_it_needs_no_scikit_learn():
    program = (
        "import sys; sys.modules['sklearn'] = None; import sthpc\n"
        f"model = sthpc.KrigingRegressor(covariance={MODEL}).fit([[0, 0], [2, 0]], [1, 3])\n"
        "print(round(model.predict([[1, 0]])[0], 9), model.score([[0, 0], [2, 0]], [1, 3]) > 0.99)"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout == "2.0 True\n", done.stderr


def test_gaps_are_dropped_or_left_as_nan_with_a_warning():
    model = KrigingRegressor(covariance=MODEL)
    with pytest.warns(SthpcWarning, match="X: dropped 1 with missing values: row 3"):
        model.fit(PLACES, np.where(np.arange(60) == 3, np.nan, VALUES))
    with pytest.warns(SthpcWarning, match="1 lack a coordinate"):
        assert np.isnan(model.predict([[1, np.nan], [1, 2]])).tolist() == [True, False]


@pytest.mark.parametrize(
    ("tables", "X", "y", "message"),
    [
        ({"covariance": {"model": "mattern"}}, PLACES, VALUES, "Did you mean 'matern'"),
        ({"covariance": "matern"}, PLACES, VALUES, "covariance should be a dict"),
        ({"data": {"path": "a.csv"}}, PLACES, VALUES, r"Pass the data to fit\(X, y\)"),
        ({}, WAVY.to_numpy(), VALUES, r"a row of \(x, y\).*\(60, 3\).*covariates"),
        ({}, PLACES[:, 0], VALUES, r"its shape is \(60,\)"),
        ({}, PLACES, VALUES[1:], "each of the 60 rows"),
        ({}, PLACES, ["low"] * 60, "y must hold numbers"),
        ({}, WAVY.set_axis(list("abc"), axis=1), VALUES, "X has no column 'x'; it has a, b, c"),
        ({}, PLACES[:5], VALUES[:5], "5 samples are too few"),
        ({"transform": {}}, PLACES, VALUES - VALUES.max(), "X, rows 0, 1.*needs y above 0"),
    ],
)
def test_bad_input_is_named_in_pythons_terms(tables, X, y, message):
    with pytest.raises(InputError, match=message):
        KrigingRegressor(**tables).fit(X, y)


def test_an_unknown_parameter_is_refused():
    with pytest.raises(InputError, match="Did you mean 'neighbors'"):
        KrigingRegressor().set_params(neighbours__count=3)


@pytest.mark.parametrize(("x", "y"), [("lon", "lat"), ("X", "Y"), ("Easting", "Northing")])
def test_a_frame_may_name_its_second_coordinate_first(x, y):
    covariance = MODEL | {"azimuth": 0, "ratio": 0.2}
    expected = KrigingRegressor(covariance=covariance).fit(PLACES, VALUES).predict(TARGETS)
    frame = pd.DataFrame(PLACES, columns=[x, y])[[y, x]]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SthpcWarning)  # degrees, taken as planar
        model = KrigingRegressor(covariance=covariance, data={"crs": 3857}).fit(frame, VALUES)
    assert_array_equal(model.predict(pd.DataFrame(TARGETS, columns=[x, y])), expected)


def test_score_leaves_out_gaps_in_y():
    model = KrigingRegressor(covariance=MODEL).fit(PLACES[:40], VALUES[:40])
    gappy = np.append(np.nan, VALUES[41:])
    assert model.score(PLACES[40:], gappy) == pytest.approx(model.score(PLACES[41:], VALUES[41:]))
