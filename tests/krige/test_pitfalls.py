"""What users of other kriging packages trip over."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sthpc
from sthpc.engine.plan import in_order
from sthpc.kinds.job import load_job
from tests.methods.plain_kriging import haversine
from tests.support import DATA, MODEL, grid, wavy_samples, write_table


def warning(results, phrase):
    (found,) = [text for text in results.warnings if phrase in text]
    return found


def peak_bytes(job, tmp_path, stop_after):
    """Of planning, and of running the plan's tasks in this process up to the first `stop_after`."""
    tracemalloc.start()
    results = {}
    for task in in_order(load_job(job).plan(tmp_path / "out.zarr", 1e10).plan.goals):
        arguments = [results[a.key] if hasattr(a, "key") else a for a in task.arguments]
        function = task.function or task.record.read
        results[task.key] = function(*arguments)
        if task.name == stop_after:
            break
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def test_memory_does_not_depend_on_the_grid(job, run, tmp_path):
    peak_bytes(job, tmp_path, "tile")  # loads the kernels
    small = peak_bytes(job | {"grid": {"step": 0.08}}, tmp_path, "tile")
    large = peak_bytes(job | {"grid": {"step": 0.01}}, tmp_path, "tile")
    assert large < 1.2 * small < 100e6


def test_many_samples_need_no_array_of_all_pairs(job, tmp_path):
    job |= {"covariance": {"model": "exponential"}, "variogram": {"max_pairs": 1e6}}
    peak_bytes(job | {"neighbors": {"count": 9}}, tmp_path, "tile")
    write_table(job["data"]["path"], **wavy_samples(100_000))
    assert peak_bytes(job, tmp_path, "tile") < 100e6


def test_a_direct_solve_of_too_many_samples_is_refused(job, run):
    write_table(job["data"]["path"], x=np.arange(256_000) % 500, y=np.arange(256_000) // 500, z=1)
    with pytest.raises(sthpc.InputError, match=r"256,000 samples needs 1\.05 TB.*iterative"):
        run(job | {"neighbors": {"count": "all", "solver": "direct"}})
    assert not run.store.exists()


def test_samples_at_one_place_are_named_and_averaged(job, run):
    write_table(job["data"]["path"], x=[0, 10, 0, 20], y=[0, 10, 0, 4], z=[1, 5, 2, 7])
    found = run(job)
    assert "rows 2, 4" in warning(found, "average")
    assert_allclose(found.prediction.sel(x=0, y=0), 1.5)
    job["data"]["duplicates"] = "error"
    with pytest.raises(sthpc.InputError, match="rows 2, 4"):
        run(job)


@pytest.mark.parametrize("count", ["all", 40])
def test_a_gaussian_model_without_nugget_gets_a_reported_jitter(count, run):
    job = {"kind": "krige", "data": {"path": DATA / "meuse.csv", "value": "zinc"}}
    job |= {"covariance": {"model": "gaussian", "partial_sill": 1e5, "range": 900, "nugget": 0}}
    found = run(job | {"neighbors": {"count": count}, "grid": {"step": 100}})
    assert 0 < found.jitter < 1
    assert f"jitter of {float(found.jitter):.3g}" in warning(found, "ill-conditioned")
    assert warning(found, "far outside")
    assert (found.flag == 0).all()


def test_a_sound_model_gets_no_jitter_and_no_warning(job, run):
    job["covariance"]["nugget"] = 0
    found = run(job)
    assert (found.jitter, found.warnings) == (0, [])


def test_unsolved_cells_get_a_reason_each_and_one_summary(job, client, tmp_path):
    job |= {"neighbors": {"radius": 6, "min_count": 2}, "output": {"tile": 20}}
    with pytest.warns(sthpc.SthpcWarning) as caught:
        found = sthpc.run(job, tmp_path / "out.zarr", client)
    columns = wavy_samples(80)
    within = np.hypot(
        found.x.values[:, None] - columns["x"], found.y.values[:, None, None] - columns["y"]
    )
    lonely = (within <= 6).sum(axis=-1) < 2
    assert_array_equal(found.prediction.isnull(), lonely)
    assert_array_equal(found.flag, 3 * lonely)
    assert found.flag.flag_meanings.split()[3] == "too_few_neighbors"
    assert len(caught) == 1
    assert f"{lonely.sum()} have too few neighbours" in str(caught[0].message)


def test_negative_predictions_from_positive_data_point_to_a_transform(job, run):
    columns = wavy_samples(80)
    write_table(job["data"]["path"], **columns | {"z": np.exp(3 * columns["z"] - 15)})
    job["covariance"] = {"model": "gaussian", "partial_sill": 1, "range": 15, "nugget": 0.001}
    found = run(job)
    assert warning(found, "[transform]").startswith(
        f"{int((found.prediction < 0).sum())} predictions"
    )
    assert (run(job | {"transform": {"lambda": 0}}).prediction > 0).all()


def test_missing_values_are_dropped_and_counted(job, run):
    clean = run(job)
    with open(job["data"]["path"], "a") as file:  # noqa: PTH123
        file.write("1,2,NA\n,3,4\n5,6,-9999\n")
    job["data"]["missing"] = [-9999]
    found = run(job)
    assert "dropped 3 with missing values: rows 82, 83, 84" in warning(found, "dropped")
    assert_array_equal(found.prediction, clean.prediction)


@pytest.fixture
def pacific(job):
    columns = wavy_samples(80)
    columns |= {"x": 170 + columns["x"] / 5, "y": 50 + columns["y"] / 3}
    write_table(job["data"]["path"], **columns)
    job["data"]["crs"] = "EPSG:4326"
    return columns


def test_longitudes_may_run_to_360_or_wrap_at_the_date_line(pacific, job, run):
    job |= {"covariance": {"model": "exponential"}, "trend": {"degree": 1}}
    east = run(job | {"grid": grid((172, 188, 2), (52, 68, 4))})
    write_table(job["data"]["path"], **pacific | {"x": (pacific["x"] + 180) % 360 - 180})
    west = run(job | {"grid": grid((-188, -172, 2), (52, 68, 4))})
    assert_allclose(west.prediction, east.prediction, rtol=1e-6)
    assert np.ptp(run(job | {"grid": {"step": 1}}).x.values) < 22


def test_metres_passed_as_degrees_are_refused(run):
    data = {"path": DATA / "meuse.csv", "value": "zinc", "crs": "EPSG:4326"}
    with pytest.raises(sthpc.InputError, match=r"meuse\.csv, rows 2, 3.*latitude from -90 to 90"):
        run({"kind": "krige", "data": data})


def test_search_fit_and_solve_all_use_great_circles(pacific, job, run):
    job |= {"covariance": MODEL | {"range": 300}, "neighbors": {"count": 1}}
    found = run(
        job | {"grid": grid((172, 188, 2), (52, 68, 4)), "variogram": {"cutoff": 400, "bins": 1}}
    )
    places = np.column_stack([pacific["x"], pacific["y"]])
    distances = haversine(np.stack(np.meshgrid(found.x, found.y), axis=-1)[:, :, None], places)
    assert_allclose(found.prediction, pacific["z"][distances.argmin(axis=-1)])
    assert_allclose(found["variance"], 2 * (1.1 - np.exp(-distances.min(axis=-1) / 300)))
    pairs = (np.sum(haversine(places[:, None], places) <= 400) - 80) / 2
    assert sthpc.open(run.store, "variogram").pairs == pairs
    assert found.range.units == "km"


def test_azimuth_is_clockwise_from_north_and_needs_a_ratio(job, run):
    write_table(job["data"]["path"], x=[0], y=[0], z=[1])
    job |= {"trend": {"mean": 0}, "grid": grid((-10, 10, 10), (-10, 10, 10))}
    job["covariance"] |= {"azimuth": 45}
    assert warning(run(job), "does nothing without covariance.ratio")
    job["covariance"] |= {"ratio": 0.2}
    found = run(job).prediction
    assert_allclose(found.sel(x=10, y=10), np.exp(-(200**0.5) / 20) / 1.1)
    assert_allclose(found.sel(x=-10, y=10), np.exp(-(200**0.5) / 4) / 1.1)


def test_the_store_says_what_range_means(job, run):
    found = run(job)
    assert found.formula.values == "exp(-r)"
    assert_allclose(found.practical_range, 20 * np.log(20))


def test_a_map_is_not_transposed(job, run):
    columns = wavy_samples(80)
    write_table(job["data"]["path"], **columns | {"z": columns["x"] + 1000 * columns["y"]})
    found = run(job | {"trend": {"degree": 1}, "neighbors": {"count": 9}, "output": {"tile": 17}})
    assert (found.prediction.dims, found.prediction.shape) == (("y", "x"), (31, 41))
    assert_allclose(found.prediction, 1000 * found.y + found.x, atol=1e-7)
