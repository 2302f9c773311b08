"""RBF jobs: reference values, precision, tiling, resuming and bad input."""

import re
import tarfile
from decimal import Decimal

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

import sthpc
from sthpc.engine.cluster.borrowed import BorrowedCluster
from sthpc.engine.run import run_plan
from sthpc.engine.store.status import read_status
from sthpc.engine.store.store import ask_to_stop
from sthpc.kinds.job import load_job
from tests.rbf.test_methods import by_mpmath, random_texts
from tests.support import DATA, REFERENCE, grid, reference, write_table

SQUARE = grid((0, 10, 0.5), (0, 10, 0.5))


def sinc_job(count, **spline):
    data = {"path": DATA / "rbf_sites.csv", "count": count}
    return {"kind": "rbf", "data": data, "sinc": {}, "spline": spline, "grid": SQUARE}


@pytest.fixture
def rough(tmp_path):
    """A job on 25 random values, at 5 points."""
    rng = np.random.default_rng(0)
    (x, y, z), (u, v) = random_texts(rng, 3, 25), random_texts(rng, 2, 5)
    data = {"path": write_table(tmp_path / "sites.csv", x=x, y=y, z=z)}
    points = {"path": write_table(tmp_path / "points.csv", x=u, y=v)}
    job = {"kind": "rbf", "data": data, "points": points, "spline": {"shape": 50}}
    return job, np.column_stack([x, y]), z, np.column_stack([u, v])


@pytest.mark.parametrize("row", list(reference("rbf_sinc.csv")[:6].itertuples()), ids=str)
def test_reference_rows(row, run):
    found = run(sinc_job(row.sites, shape=row.shape))
    assert float(found.rmse) == pytest.approx(row.rms, rel=1e-7, abs=0)
    assert float(found.log10_condition) == pytest.approx(row.log10_condition, abs=0.5)
    assert (found.trusted_digits >= 16, found.warnings) == (True, [])


@pytest.mark.parametrize("tile", [None, 8])
def test_coefficients_and_texts_agree_with_mpmath(tile, rough, run):
    job, sites, values, places = rough
    found = run(job | {"spline": {"shape": 50, "accuracy": 30, "tile": tile}})
    stored = sthpc.open(run.store, "interpolant")
    with mpmath.workdps(120):
        solution, expected = by_mpmath(sites, values, 50, 2, places)
        texts = [*stored.coefficients.values, *stored.polynomial.values[[0, 2, 1]]]
        for text, truth in zip(
            [*texts, *found.prediction_text.values], solution + expected, strict=True
        ):
            assert abs(mpmath.mpf(text) / truth - 1) < 1e-28
    assert_allclose(found.prediction, np.array(expected, float), 1e-15)
    assert found.trusted_digits >= 30


@pytest.mark.parametrize(("shape", "warns"), [(50, True), (0.1, False)])
def test_rounded_data_under_a_flat_spline_draw_a_warning(shape, warns, run, tmp_path):
    x, y = np.random.default_rng(0).uniform(0, 4, (2, 60)).round(3)
    path = write_table(tmp_path / "wave.csv", x=x, y=y, z=np.sin(x + y).round(3))
    found = run(
        {"kind": "rbf", "data": {"path": path}, "spline": {"shape": shape}, "grid": {"step": 1}}
    )
    assert any("rounded to within 0.0005" in warning for warning in found.warnings) == warns


def test_a_stored_interpolant_is_evaluated_again_without_solving(rough, run):
    job, sites, values, _ = rough
    first, store = run(job).load(), run.store
    again = {"kind": "rbf", "interpolant": {"path": store}}
    same = run(again | {"points": job["points"]})
    assert (same.prediction_text == first.prediction_text).all()
    assert read_status(run.store).tasks_total == 4
    at_sites = run(again | {"points": job["data"]})
    assert_allclose(at_sites.prediction, values.astype(float), 1e-15)
    assert at_sites.rmse < 1e-15
    assert (sthpc.open(run.store, "interpolant").sites.values == sites).all()


def test_a_job_on_a_stored_interpolant_has_the_keys_of_the_first_release(tmp_path):
    with tarfile.open(REFERENCE / "format-1" / "stores.tar.xz") as stores:
        stores.extractall(tmp_path, filter="data")
    job = {
        "kind": "rbf",
        "interpolant": {"path": tmp_path / "rbf.zarr"},
        "points": {"path": REFERENCE / "format-1" / "places.csv"},
    }
    # As commit be159e3 plans it. The summary's key is a digest of all the others.
    plan = load_job(job).plan(tmp_path / "again.zarr", 1e10).plan
    assert plan.summary.key == "fef3fa950f32cb9c969a33bf"


@pytest.mark.parametrize("tile", [None, 16])
@pytest.mark.parametrize("digits", [20, 52])
def test_too_few_digits_is_an_error_that_says_how_many(tile, digits, rough, run):
    job = rough[0] | {"spline": {"shape": 3000, "digits": digits, "tile": tile}}
    with pytest.raises(sthpc.InputError, match=f"digits = {digits} is too few") as caught:
        run(job)
    assert not run.store.exists()
    job["spline"]["digits"] = needed = int(re.search(r"about (\d+)", str(caught.value))[1])
    found = run(job)
    assert found.digits == needed < found.log10_condition + 35
    assert found.trusted_digits >= 16


def test_a_tiled_solve_raises_its_precision(run, tmp_path):
    x = [Decimal(n) / 8 for n in range(36)]
    path = write_table(tmp_path / "curve.csv", x=x, y=[t * t for t in x], z=[t % 1 for t in x])
    job = {"kind": "rbf", "data": {"path": path}, "points": {"path": path}}
    found = run(job | {"spline": {"shape": 500, "tile": 12}})
    assert "attempts" in found.summary["Precision"]
    assert found.rmse < 1e-15


def test_a_stopped_solve_resumes_and_leaves_no_tiles(run, client, tmp_path):
    job, store = sinc_job(80, shape=170, tile=8), tmp_path / "stopped.zarr"
    planned = load_job(job).plan(store, 1e10)

    def stop_halfway(progress):
        if progress.tasks_done > 30:
            ask_to_stop(store, "")

    with pytest.raises(sthpc.Stopped):
        run_plan(planned.plan, planned.manifest, store, BorrowedCluster(client), watch=stop_halfway)
    outcome = run_plan(planned.plan, planned.manifest, store, BorrowedCluster(client))
    assert 30 < outcome.tasks_reused < 90
    assert float(sthpc.open(store).rmse) == pytest.approx(5.6860493e-16, rel=1e-7, abs=0)
    assert len(list((store / "_sthpc" / "results").iterdir())) <= 2
    assert read_status(store, verify=True).state == "complete"

    next((store / "prediction" / "c").rglob("0/0")).unlink()
    assert run_plan(planned.plan, planned.manifest, store, BorrowedCluster(client)).tasks_run == 1


def test_nothing_passes_through_a_float(run, tmp_path):
    tiny = "0.1000000000000000000000000000001"
    (tmp_path / "line.csv").write_text(f"t;v\n0;1\n0,1;2\n{tiny.replace('.', ',')};3\n1;4\n")
    (tmp_path / "job.toml").write_text(
        'kind = "rbf"\ndata = { path = "line.csv", coordinates = ["t"] }\nspline.shape = 1\n'
        f"grid.x = {{ start = 0, stop = 0.15, step = {tiny} }}\noutput.text = true"
    )
    found = run(tmp_path / "job.toml")
    assert_allclose(found.prediction, [1, 3], 1e-15)
    assert abs(Decimal(found.prediction_text.values[1]) - 3) < 1e-15


def test_three_dimensions_on_a_grid_that_is_not_a_cube(run):
    axes = grid((0, 1, 0.25), (1, 0, -0.5)) | {"z": {"start": 0.2, "stop": 0.4, "step": 0.2}}
    sites = {"count": 90, "dimensions": 3, "side": 1}
    job = {"kind": "rbf", "random_sites": sites, "sinc": {"bandwidth": 1}, "grid": axes}
    found = run(job | {"spline": {"shape": 20}, "output": {"tile": 2}})
    assert found.prediction.dims == ("z", "y", "x")
    x, y, z = (np.sinc(found[name] / np.pi / 3**0.5) + 0 * found[name] for name in "xyz")
    assert abs(found.prediction - x * y * z).max() < 1e-7


@pytest.mark.parametrize(("count", "is_flat"), [(40, False), (160, True)])
def test_the_mn_minimum_of_the_papers_square(count, is_flat, run):
    found = run(sinc_job(count, shape="mn") | {"grid": grid((0, 10, 5), (0, 10, 5))})
    assert float(found["shape"]) == round(float(found.mn_minimum), 1) == 169.7
    assert any("nearly flat" in warning for warning in found.warnings) == is_flat


def test_leave_one_out_chooses_the_shape_tiled_or_not(run, tmp_path):
    x, y = np.random.default_rng(0).uniform(0, 4, (2, 30)).round(3)
    path = write_table(tmp_path / "wave.csv", x=x, y=y, z=(np.sin(x) * np.cos(y)).round(4))
    job = {"kind": "rbf", "data": {"path": path}, "grid": {"step": 1}}
    found, curve = run(job).load(), sthpc.open(run.store, "loocv").load()
    assert 0 < (best := int(curve.log10_rmse.argmin("candidate"))) < 14
    assert (found["shape"], found.warnings) == (curve["shape"][best], [])
    tiled = run(job | {"spline": {"candidates": [0.1, float(found["shape"])], "tile": 10}})
    assert float(tiled.loo_rmse) == pytest.approx(float(found.loo_rmse), 1e-7)
    assert_allclose(run(found.resolved_settings).prediction, found.prediction, 1e-15)


def test_a_sweep_over_shape_and_count(run):
    found = run(sinc_job(40) | {"sweep": {"spline.shape": [100, 170], "data.count": [40, 80]}})
    expected = [2.3092325e-10, 5.6860493e-16]
    assert_allclose(found.rmse.sel(spline_shape=170), expected, 1e-7)
    assert found.prediction.shape == (2, 2, 21, 21)


@pytest.mark.parametrize(
    ("table", "change", "message"),
    [
        ("0,0,1\n1,0,2\n0,1,3\n1.0,0.00,4", {}, r"one place \(rows 3, 5\)"),
        ("0,0,1\n.1,.3,2\n.2,.6,3\n.7,2.1,4", {}, "rows 2, 3, 4, 5: the sites all lie on one line"),
        ("0,0,1\n1,0,2\n0,1,3", {}, "3 sites are too few"),
        (None, {"spline": {"lambda": 3}}, "lambda must be even"),
        (None, {"spline": {"shape": 0}}, 'above 0, or "mn", or "loocv"'),
        (None, {"spline": {"shape": "mn"}}, "needs spline.bandwidth"),
        (None, {"grid": grid((0, 1, 1e-9), (0, 1, 1))}, "Raise its step"),
        (None, {"grid": {"z": {"start": 0, "stop": 1, "step": 1}}}, "the sites have 2"),
        (None, {"random_sites": {"count": 9}}, r"one of \[data\]"),
    ],
)
def test_bad_input(table, change, message, run, tmp_path):
    (tmp_path / "in.csv").write_text("x,y,z\n" + (table or "0,0,1\n1,0,2\n0,1,3\n2,2,4") + "\n")
    with pytest.raises(sthpc.InputError, match=message):
        run({"kind": "rbf", "data": {"path": tmp_path / "in.csv"}} | change)
    assert not run.store.exists()
