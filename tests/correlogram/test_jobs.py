"""Correlogram jobs and their fits."""

import tomllib

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sthpc
from sthpc.methods import Star
from sthpc.methods.correlogram.condensed import Condenser
from sthpc.methods.correlogram.fit import fit_cube, form_for, starts_for
from sthpc.methods.covariance.space_time import SpaceTimeCovariance
from tests.correlogram.plain_star import plain_cube, plain_errors, plain_ress

MODEL = {"form": "multiplicative", "rho_space": 0.1, "rho_time": 0.79}
JOB = {"kind": "correlogram", "model": MODEL, "lags": {"time": 30, "space": 9}}


def condensed(cube):
    condenser = Condenser(cube.shape[0] - 1, cube.shape[1] - 1)
    return condenser.condense(condenser.sums(cube, *map(np.arange, cube.shape)))


def test_blocks_make_up_the_cube(run):
    found = run(JOB | {"model": MODEL | {"rho_space": -0.1, "order": 2}, "output": {"tile": 7}})
    assert found.correlation.dims == ("time_lag", "y_lag", "x_lag")
    assert found.correlation.encoding["chunks"] == (7, 7, 7)
    expected = plain_cube(Star("multiplicative", -0.1, 0.79, 2), 30, 9, 1e-17)
    assert_allclose(found.correlation, expected, 0, 1e-14)
    assert 0 < found.quadrature_error < 1e-13


def test_a_cube_of_one_lag_and_one_of_time_alone(run):
    assert run(JOB | {"lags": {"time": 0, "space": 0}}).correlation.values == 1
    line = run(JOB | {"lags": {"time": 9000, "space": 0}, "output": {"dtype": "float32"}})
    assert (line.correlation.dtype, float(line.correlation[-1, 0, 0])) == (np.float32, 0)


def test_the_metric_fit_of_the_papers_cube_is_the_independent_one(run):
    fit = {"structures": ["metric"], "models": ["exponential"]}
    run({"kind": "correlogram", "model": MODEL, "fit": fit, "output": {"tile": 40}})
    found = sthpc.open(run.store, "fits").squeeze()
    values = found.joint_nugget, found.joint_range, found.time_scale**2, found.ress
    assert_allclose(values, [0.0529, 0.654, 0.0991, 0.0231], 2e-3)


@pytest.mark.parametrize("nugget", ["intercept", "jump"])
def test_every_fit_has_the_ress_of_all_lags_and_its_rank(nugget, run):
    results = run(JOB | {"fit": {"nugget": nugget}, "output": {"tile": 16}})
    fits, cube = sthpc.open(run.store, "fits").load(), results.correlation.values
    for text, ress in zip(fits.covariance.values.flat, fits.ress.values.flat, strict=True):
        model = SpaceTimeCovariance.from_settings(tomllib.loads(text)["covariance"])
        assert np.mean(plain_errors(model, cube, nugget) ** 2) / cube.var() == pytest.approx(ress)
    by_rank = fits.ress.values.flat[np.argsort(fits["rank"].values, axis=None)]
    assert (np.diff(by_rank) > -1e-6).all()
    assert results.ress == by_rank[0]
    # A model fits no worse than one that it contains.
    at = fits.ress.sel
    assert (at(model="stable") <= at(model="exponential") + 1e-7).all()
    assert (at(structure="sum-metric") <= at(structure="metric") + 1e-7).all()
    assert (at(structure="product-sum") <= at(structure="separable") + 1e-7).all()


@pytest.mark.parametrize("structure", ["separable", "metric"])
def test_the_condensed_fit_is_the_plain_one(structure):
    cube = plain_cube(Star("additive", 0.4, 0.19), 25, 12)
    small = condensed(cube)
    form = form_for(small, structure, "bessel")
    expected = plain_ress(cube, form, starts_for(small, form), "jump")
    assert fit_cube(small, structure, "bessel", "jump").ress == pytest.approx(expected, 1e-6)


def test_a_known_model_is_recovered_and_what_it_lacks_is_flagged():
    u, g, k = np.ix_(np.arange(41), np.arange(16), np.arange(16))
    cube = condensed(np.exp(-np.sqrt(g * g + k * k + (0.5 * u) ** 2) / 3))
    metric = fit_cube(cube, "metric", "exponential", "jump")
    assert_allclose(
        [metric.settings["joint"]["range"], metric.settings["time_scale"]], [3, 0.5], 1e-4
    )
    assert (metric.on_bounds, metric.unidentified) == (["joint.nugget"], [])
    wider = fit_cube(cube, "sum-metric", "exponential", "jump")
    assert "space.partial_sill" in wider.on_bounds
    assert {"space.range", "time.range"} <= set(wider.unidentified)


def test_a_sweep_stacks_cubes_and_fits(run):
    sweep = {"model.form": ["additive", "multiplicative"], "model.rho_time": [0.5, -0.2]}
    found = run(
        JOB | {"fit": {"models": ["exponential"], "structures": ["metric"]}, "sweep": sweep}
    )
    case = found.correlation.sel(model_form="additive", model_rho_time=-0.2)
    assert_allclose(case, plain_cube(Star("additive", 0.1, -0.2), 30, 9, 1e-17), 0, 1e-14)
    assert sthpc.open(run.store, "fits").ress.shape == (2, 2, 1, 1)
    assert "Best" not in found.summary  # each case is another cube


def test_adding_fits_makes_it_another_job(run):
    run(JOB)
    with pytest.raises(sthpc.InputError, match="fit: was not set"):
        run(JOB | {"fit": {}}, run.store)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"model": MODEL | {"rho_space": -0.105}},
            r"model: .*\|rho_time\| < 1, and here that is 1\.",
        ),
        ({"model": MODEL | {"order": 0}}, "model.order"),
        ({"model": MODEL | {"form": "lagged"}}, "additive, multiplicative"),
        ({"lags": {"time": -1}}, "lags.time"),
        ({"lags": {"space": 10**6}}, "of disk"),
        ({"lags": {"space": 0}, "fit": {}}, "2 or more"),
        ({"fit": {"models": ["whittle"]}}, "rational-quadratic, bessel"),
    ],
)
def test_bad_input(change, message, run):
    with pytest.raises(sthpc.InputError, match=message):
        run(JOB | change)
    assert not run.store.exists()
