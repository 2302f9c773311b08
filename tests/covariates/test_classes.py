import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sthpc
from sthpc.errors import InputError
from tests.covariates.terrain import CRS, HEIGHTS, cells_of, places, write_raster
from tests.support import MODEL, reference

SOILS = np.uint8(HEIGHTS // 25 + 1)
LEVELS = np.array([np.nan, 10, 14, 6, 12])
WORDS = np.array(["", "clay", "none", "peat", "sand"])


def field(count, seed=0):
    table = places(count, seed)
    soil = SOILS[cells_of(table.x, table.y)]
    noise = np.random.default_rng(seed).normal(0, 0.1, count)
    wet = np.cos(table.y / 5)
    return table.assign(soil=soil, wet=wet, z=LEVELS[soil] + np.sin(table.x / 20) + noise)


def job_with(trend, samples=None, points=None, **sections):
    return {
        "data": {"table": field(80) if samples is None else samples, "value": "z", "crs": CRS},
        "points": {"table": field(30, seed=1) if points is None else points},
        "trend": trend,
        "covariance": MODEL,
    } | sections


@pytest.mark.parametrize("as_words", [False, True])
def test_against_gstat(as_words, compute):
    samples = reference("meuse_classes_input.csv")
    expected = reference("meuse_classes.csv")
    trend = {"categorical": ["ffreq", "soil"]}
    if as_words:
        samples["soil"] = WORDS[samples.soil]
        expected["soil"] = WORDS[expected.soil]
        trend = {"covariates": ["soil", "ffreq"], "categorical": ["ffreq"]}
    model = {"model": "exponential", "partial_sill": 0.25, "range": 300, "nugget": 0.04}
    data = {"table": samples, "value": "lzinc"}
    found = compute(job_with(trend, points=expected, data=data, covariance=model)).dataset
    assert_allclose(found.prediction, expected.classes_pred, rtol=0, atol=1e-8)
    assert_allclose(found.variance, expected.classes_var, rtol=0, atol=1e-8)


@pytest.mark.parametrize("method", ["gam", "btg"])
def test_classes_are_columns_of_zeros_and_ones(method, compute):
    def with_columns(table):
        return table.assign(**{f"is{code}": 1 * (table.soil == code) for code in (2, 3, 4)})

    tables = with_columns(field(50)), with_columns(field(10, seed=1))
    columns = ["is2", "is3", "is4"]
    by_class = {"covariates": ["wet"], "categorical": ["soil"]}
    sections = {"validate": {"leave_out": "none"}}
    if method == "gam":
        by_class["model"] = "gam"
        by_column = {"model": "gam", "covariates": ["wet"], "linear": columns}
    else:
        by_column = {"covariates": [*columns, "wet"]}
        sections |= {"kind": "btg", "covariance": None, "integration": {"draws": 20}}
    results = []
    for trend, place in ((by_class, [0.5, 3]), (by_column, [0, 1, 0, 0.5])):
        if method == "btg":
            sections["predictive"] = {"at": [[500_050, 5_000_030, *place]], "mesh": 20}
        results.append(compute(job_with(trend, *tables, **sections)))
    assert_allclose(results[0].dataset.upper, results[1].dataset.upper)
    if method == "btg":
        assert_allclose(*(result.groups["density"].cdf for result in results))


def test_codes_taken_as_a_number_get_a_hint(compute):
    as_number = compute(job_with({"covariates": ["soil"]})).dataset
    assert any(
        'trend.categorical = ["soil"]' in warning for warning in json.loads(as_number.warnings)
    )
    as_classes = compute(job_with({"covariates": ["soil"], "categorical": ["soil"]})).dataset
    assert as_classes.rmse < 0.3 < 2 < as_number.rmse
    graded = field(80).eval("z = 2 * soil + wet")
    in_line = compute(job_with({"covariates": ["soil"]}, graded)).dataset
    assert not any("categorical" in warning for warning in json.loads(in_line.warnings))


@pytest.mark.parametrize("kind", ["krige", "btg"])
def test_a_class_that_no_sample_has_is_flagged_and_named(kind, compute):
    samples = field(60).query("soil != 3").drop(columns="soil")
    job = job_with({"categorical": ["soil"]}, samples, kind=kind, output={"tile": 7})
    job |= {"rasters": {"soil": write_raster("soil.tif", SOILS)}}
    job |= {"points": None, "grid": {"raster": "soil.tif"}}
    if kind == "btg":
        job |= {"covariance": None, "integration": {"draws": 20}}
    else:
        job["neighbors"] = {"count": 4}  # most such windows lack some class
    found = compute(job).dataset
    assert_array_equal(found.flag == 4, SOILS == 3)
    assert_array_equal(np.isnan(found.prediction), SOILS == 3)
    assert np.nanmax(np.abs(found.prediction - LEVELS[SOILS])) < 2
    assert any(
        f"soil = 3 ({np.sum(SOILS == 3)})" in warning for warning in json.loads(found.warnings)
    )
    assert not any("take more" in warning for warning in json.loads(found.warnings))


def test_words_with_gaps_and_a_class_of_one(compute):
    samples = field(40).assign(soil=lambda table: WORDS[table.soil])
    samples.loc[:1, "soil"] = "NA", "rock"
    points = samples[2:5].assign(soil=["silt", "", "none"])
    result = compute(job_with({"covariates": ["soil"]}, samples, points))
    assert result.attrs["summary"]["Classes"] == "soil: clay, none, peat, rock, sand"
    assert result.dataset.flag.values.tolist() == [4, 2, 0]
    assert result.groups["validation"].flag.values.tolist() == [4] + [0] * 38

    model = sthpc.KrigingRegressor(covariance=MODEL, trend={"covariates": ["soil"]})
    model.fit(samples[1:][["x", "y", "soil"]], samples.z[1:])
    with pytest.warns(sthpc.SthpcWarning, match="soil = silt"):
        assert_allclose(model.predict(points[::2]), result.dataset.prediction[::2])


@pytest.mark.parametrize(
    ("soil", "trend", "message"),
    [
        (["1", "2", "3", "x"] * 10, {"covariates": ["soil"]}, "'x'.*list it in trend.categorical"),
        ("clay", {"covariates": ["soil"]}, "every sample has soil = clay"),
        (np.arange(40) / 7, {"categorical": ["soil"]}, "40 classes among 40 samples"),
        (["a", "b"] * 20, {"covariates": ["soil"]}, "no sample has, such as soil = 4"),
        (["a", "b"] * 20, {"covariates": ["soil"], "model": "gam"}, "nothing to smooth"),
    ],
)
def test_refusals(soil, trend, message, compute):
    with pytest.raises(InputError, match=message):
        compute(job_with(trend, field(40).assign(soil=soil)))
