"""Codes for a gap, and absurd values, are named in every column that a job uses."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from sthpc import InputError
from sthpc.kinds.inputs.gap_codes import find_suspects

MODEL = {"model": "exponential", "partial_sill": 1, "range": 30, "nugget": 0.1}
CODES = [-9999.9, -999.25, -99, -1, 999, 99999, -32768, 65535, 1e20, -3.4e38, 9.97e36, 123456.7]


def wells(count=40, seed=0):
    x, y, height = np.random.default_rng(seed).uniform(0, 100, (3, count))
    return pd.DataFrame({"x": x, "y": y, "height": height, "zinc": 5 + np.sin(x / 20) + y / 50})


def job_for(samples, points, **more):
    data = {"table": samples, "value": "zinc"}
    return {"kind": "krige", "data": data, "points": {"table": points}} | more


@pytest.mark.parametrize("count", [30, 200_000])
@pytest.mark.parametrize("code", CODES)
def test_a_code_is_found_in_a_short_column_and_a_long_one(code, count):
    values = np.random.default_rng(0).gamma(4, 5, count)
    values[7] = code
    assert find_suspects(values).values == (code,)


def test_codes_do_not_hide_each_other():
    values = np.append(np.random.default_rng(0).normal(size=100), [-9999, 999, 1e20, 54321, np.nan])
    assert sorted(find_suspects(values).values) == [-9999, 999, 54321, 1e20]


def test_a_code_within_the_range_is_found_by_its_repeats():
    depths = np.random.default_rng(0).uniform(-11000, 0, 200).round()
    assert find_suspects(np.append(depths, [-9999] * 9)).values == (-9999,)


def test_honest_columns_are_hardly_ever_doubted():
    rng = np.random.default_rng(0)
    columns = [np.arange(1000.0), np.arange(-1.0, 30), np.array([0, 0, 0, 5e4]), np.zeros(9)]
    for count in [5, 20, 100, 1000] * 25:
        columns.append(rng.normal(0, 60, count).round())
        columns.append(rng.lognormal(3, 1.5, count).round(1))
        columns.append(np.maximum(rng.gamma(0.5, 10, count) - 4, 0).round(1))
    assert sum(bool(find_suspects(column).values) for column in columns) <= 2


@pytest.mark.parametrize("column", ["x", "y", "zinc", "height"])
@pytest.mark.parametrize("section", ["data", "points"])
def test_a_map_names_the_column_and_its_advice_works(section, column, compute):
    job = job_for(wells(), wells(4, 1), covariance=MODEL, trend={"covariates": ["height"]})
    job[section]["table"].loc[2, column] = -9999.9
    compute(job)
    assert f"{section}.table, row 2: -9999.9 is taken as a measurement of {column}." in (
        compute.warnings
    )
    assert f"{section}.missing = [-9999.9]" in compute.warnings
    job[section]["missing"] = [-9999.9]
    compute(job)
    assert "measurement" not in compute.warnings


@pytest.mark.parametrize("column", ["x", "zinc"])
def test_a_spline_names_the_column(column, compute):
    samples = wells(15)
    samples.loc[3, column] = 99999
    compute(job_for(samples, wells(3, 1), kind="rbf", spline={"shape": 5}))
    assert f"row 3: 99999 is taken as a measurement of {column}." in compute.warnings


def test_a_wide_table_its_times_and_its_sites(compute):
    sites = wells(12).drop(columns="zinc").assign(name=list("abcdefghijkl"))
    sites.loc[4, "height"] = -32768
    series = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 12)), columns=sites.name)
    series["day"] = [*range(11), -999]
    series.loc[5, "c"] = 1e20
    job = {
        "kind": "krige",
        "data": {"table": series, "time": "day"},
        "sites": {"table": sites},
        "points": {"table": wells(2).assign(day=3)},
        "trend": {"covariates": ["height"]},
        "covariance": {"structure": "metric", "joint": MODEL, "time_scale": 1},
    }
    compute(job)
    assert "sites.table, row 4: -32768 is taken as a measurement of height" in compute.warnings
    assert "row 5: 1e+20 is taken as a measurement of c." in compute.warnings
    assert "row 11: -999 is taken as a measurement of day" in compute.warnings


def test_a_rasters_layer(compute, tmp_path):
    axis = np.arange(0.0, 100, 10)
    height = np.add.outer(axis, axis / 7)
    height[2, 3] = -9999
    raster = xr.Dataset({"height": (("y", "x"), height)}, {"x": axis, "y": axis})
    raster.to_zarr(tmp_path / "dem.zarr", consolidated=False)
    job = job_for(wells(), None, covariance=MODEL, trend={"covariates": ["height"]})
    compute(job | {"points": None, "grid": {"raster": str(tmp_path / "dem.zarr")}})
    assert "-9999 is taken as a value of height, first at (30, 20)" in compute.warnings


@pytest.mark.parametrize("kind", ["krige", "rbf"])
def test_a_frame_of_gaps_is_not_called_a_file(kind, compute):
    with pytest.raises(InputError, match="Fill in its gaps") as error:
        compute(job_for(wells().assign(zinc=np.nan), wells(), kind=kind))
    assert "file" not in str(error.value)


@pytest.mark.parametrize("tables", [{"transform": {}}, {"kind": "btg"}])
def test_a_code_is_not_to_be_shifted_away(tables, compute):
    samples = wells()
    samples.loc[7, "zinc"] = -9999.9
    with pytest.raises(InputError, match=r"row 7: .*data.missing = \[-9999.9\]") as refusal:
        compute(job_for(samples, wells(3), **tables))
    assert "shift" not in str(refusal.value)
    samples.loc[7, "zinc"] = -0.2
    with pytest.raises(InputError, match=r"transform.shift above 0.2"):
        compute(job_for(samples, wells(3), **tables))
