"""Inputs: gains by site, planned values, and terms that cannot be told apart."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import least_squares

from sthpc import InputError
from sthpc.methods import Starima, StarimaFit, Transfer, Weights
from tests.starima.plain_starma import plain_residuals
from tests.starima.support import NAMES, job_on, table_of
from tests.starima.test_methods import GRID, PHI, lopsided

PROCESS = Starima(GRID, {(1, 0): 0.4})
GAINS = np.array([3, 3, -2, 0.5, 0, 2, -3, -3, 2, -0.5, 1, -3])  # they add up to 0
DELAYS = np.array([1, 1, 1, 3, 1, 2, 1, 1, 1, 3, 0, 2])


def by_site(delta=None, across=0.0):
    """`across` is the effect on the site 6 of its neighbour 7."""
    site_omega = {lag: np.diag(GAINS * (lag == DELAYS)) for lag in range(5)}
    site_omega[4][5, 6] = across
    transfer = Transfer({}, delta or {}, PROCESS, site_omega=site_omega)
    return Starima(GRID, PHI, mean=10.0, transfers={"x": transfer})


def common(omega=None, process=PROCESS):
    return Starima(GRID, PHI, transfers={"x": Transfer(omega or {(1, 0): 2.0}, process=process)})


def test_a_fit_by_site_is_that_of_dense_least_squares():
    weights = lopsided()
    dense = [matrix.toarray() for matrix in weights.matrices]
    rng = np.random.default_rng(0)
    is_linked = {0: np.eye(7, dtype=bool), 2: dense[1] > 0}
    site_omega = {lag: links * rng.normal(size=(7, 7)) for lag, links in is_linked.items()}
    transfer = Transfer({}, {(1, 1): 0.5}, site_omega=site_omega)
    truth = Starima(weights, {(1, 1): 0.4}, {(1, 0): -0.3}, transfers={"x": transfer})
    x = 1000 * rng.normal(size=(80, 7))
    z = truth.simulate(80, inputs={"x": x / 1000})[0]

    def errors(point):
        now, later = np.zeros((2, 7, 7))
        now[is_linked[0]], later[is_linked[2]] = point[3:10], point[10:]
        direct = x @ now.T / 1000
        direct[2:] += x[:-2] @ later.T / 1000
        noise = z - plain_residuals(direct, dense, {}, {(1, 1): point[2]})
        noise -= noise.mean(axis=0)
        return plain_residuals(noise, dense, {(1, 1): point[0]}, {(1, 0): point[1]})[1:].ravel()

    plain = least_squares(errors, np.zeros(10 + is_linked[2].sum()), ftol=1e-14)
    fit = StarimaFit(truth, z, {"x": x}, correlated=False)
    found = fit.model.transfers["x"].site_omega
    assert_allclose(list(fit.coefficients.values()), plain.x[:3], 0, 1e-5)
    assert_allclose(1000 * found[2].toarray()[is_linked[2]], plain.x[10:], 0, 1e-5)
    variances = fit.model.sigma**2 * np.linalg.inv(plain.jac.T @ plain.jac).diagonal()
    assert_allclose(fit.covariance(False).diagonal()[2], variances[2], 0.02)
    of_links = fit.model.sigma**2 * np.linalg.inv(plain.jac[:, 3:].T @ plain.jac[:, 3:])
    assert_allclose(1e6 * fit.link_variances()["x"], of_links.diagonal(), 1e-3)


@pytest.mark.parametrize(("decay", "across"), [(0, 0), (0.6, 1.5)])
def test_gains_and_delays_that_cancel_over_the_sites_are_found(decay, across, compute):
    truth = by_site({(1, 0): decay} if decay else None, across)
    z, inputs = truth.simulate(400)
    found = compute(job_on(z, inputs["x"], control={"target": 12}, simulate={"steps": 3000}))
    own = compute.result.groups["inputs/x"]
    lasting = (GAINS + across * (np.arange(12) == 5)) / (1 - decay)
    assert_allclose(own.site_gain, lasting, 0.05, 0.15)
    assert_array_equal(own.site_delay, np.where(GAINS != 0, DELAYS, np.nan))
    between = own.link_lag[own.link_site != own.link_source]
    assert between.values.tolist() == ([4] if across else [])
    assert (found.sigma2, own.cross_p > 0.01) == (pytest.approx(1, 0.05), True)

    assert_allclose(found.forecast[:1], truth.forecast(z, 1, inputs), 0, 0.3)
    assert_allclose(found["variance"], truth.forecast_variance(10), 0.2)
    assert_allclose(compute.result.groups["simulation"].value.std("time"), z.std(axis=0), 0.2)
    control = compute.result.groups["control"]
    assert_array_equal(control.steps_ahead[GAINS != 0], 1 + DELAYS[GAINS != 0])
    planned = np.vstack([inputs["x"], np.tile(control.inputs, (4, 1))])
    reached = truth.forecast(z, 4, {"x": planned})[DELAYS, np.arange(12)]
    assert_allclose(reached[GAINS != 0], 12, 0, 0.7)
    assert "cannot hold the target at 1 site" in compute.warnings


def test_the_check_sees_what_a_common_gain_leaves(compute):
    gains = 1 + 0.5 * np.tile([1, -1], 6)
    transfer = Transfer({(1, 0): 1.0}, process=PROCESS, gains=gains)
    z, inputs = Starima(GRID, PHI, transfers={"x": transfer}).simulate(300)
    terms = {"omega_terms": [[1, 0]]}
    compute(job_on(z, inputs["x"], transfer=terms))
    assert compute.result.groups["inputs/x"].cross_p < 1e-6
    assert 'set gains = "site"' in compute.warnings

    compute(job_on(z, inputs["x"], transfer=terms | {"gains": "site"}))
    own = compute.result.groups["inputs/x"]
    assert (abs(own.link_omega - gains) < 3 * own.link_omega_se).all()
    assert (own.link_omega_se.max() < 0.07, own.cross_p > 0.01) == (True, True)


@pytest.mark.parametrize("planned", [2, 5, 9])
def test_planned_inputs_are_used_and_add_no_variance(planned, compute):
    z, inputs = common().simulate(300)
    x = np.vstack([inputs["x"], np.full((planned, 12), 5.0)])
    found = compute(job_on(z, x, forecast={"steps": 5}))
    assert_allclose(found.forecast, common().forecast(z, 5, {"x": x}), 0, 0.6)
    of_noise = Starima(GRID, PHI).forecast_variance(5)
    of_input = np.vstack([np.zeros((planned + 1, 12)), 4 * PROCESS.forecast_variance(5)])[:5]
    assert_allclose(found["variance"], of_noise + of_input, 0.1)
    assert f"given for {planned} steps" in compute.result.attrs["summary"]["Planned x"]


def test_a_long_table_plans_in_rows_without_a_value(compute):
    z, inputs = common().simulate(200)
    x = table_of(np.vstack([inputs["x"], np.full((3, 12), 5.0)]))
    long = x.melt("t", var_name="site", value_name="x").merge(
        table_of(z).melt("t", var_name="site", value_name="z"), how="left"
    )
    data = {"table": long, "time": "t", "site": "site"}
    found = compute(job_on(z, data=data, inputs=[{"name": "x"}]))
    expected = common().forecast(z, 4, {"x": x[NAMES].to_numpy()})
    assert found.forecast[1:4].mean() == pytest.approx(expected[1:].mean(), abs=0.4)
    assert expected[1:].mean() > 9


def test_no_value_of_an_input_is_dropped_in_silence(compute):
    z, inputs = common().simulate(103)
    x = table_of(inputs["x"], first=-2.0).assign(elsewhere=np.arange(103))
    x.loc[103] = [*np.ones(12), 50.5, 1]
    compute(job_on(z[3:], x))
    assert "x is not used at 3 times before the series begins" in compute.warnings
    assert "x is not used at 1 time between the times of the series" in compute.warnings
    assert "x at elsewhere is not used" in compute.warnings
    x.loc[103, "t"] = 102
    compute(job_on(z[3:], x))
    assert "plans x up to 102, but lacks 1 at 101" in compute.warnings


def test_one_input_for_all_sites_gets_one_term(compute):
    x = Starima(Weights([]), {(1, 0): 0.3}).simulate(300, 5)[0]
    z, _ = common(process=None).simulate(300, inputs={"x": x})
    compute(job_on(z, x))
    own = compute.result.groups["inputs/x"]
    assert_allclose(own.omega, [[0, 0], [2, 0]], 0, 0.05)
    assert own.omega_se.max() < 0.03


def test_a_spatial_order_that_repeats_another_is_left_out(compute):
    z, _ = Starima(GRID, PHI).simulate(200)
    matrix = table_of(GRID.matrices[1].toarray()).assign(t=NAMES)[["t", *NAMES]]
    job = job_on(z, weights={"tables": [matrix, matrix]})
    assert_allclose(compute(job).phi, [[0.5, 0.25, 0]], 0, 0.06)
    assert compute.result.groups["candidates"].sizes["rank"] == 3
    with pytest.raises(InputError, match=r"\[1, 2\], .* order 2 has the same values as 1"):
        compute(job | {"model": {"ar": [2]}})


def test_inputs_that_cannot_be_told_apart_are_refused_by_name(compute):
    z, inputs = common().simulate(120)
    x = inputs["x"]

    def refused(message, *more, x=x, transfer=None, **sections):
        job = job_on(z, x, transfer=transfer, **sections)
        job["inputs"] += [{"name": "y", "table": table_of(values)} for values in more]
        with pytest.raises(InputError, match=message):
            compute(job)

    both = {"omega_terms": [[1, 0], [1, 1]]}
    refused(r"term \[1, 1\] of x cannot be told from \[1, 0\]", x=x[:, 0], transfer=both)
    refused("effect of y cannot be told from that of x", (2.54 * x + 7).round(5))
    refused("effect of y cannot be told from that of x", np.roll(x, -1, axis=0))
    switch = 1.0 * (np.arange(120) >= 60)
    refused("of x cannot be told from that of intervention", x=switch, intervention={"after": 60})
    refused("Nothing is left of x", x=np.arange(120), model={"difference": 1, "mean": "site"})


def test_site_omega_is_checked():
    with pytest.raises(InputError, match=r"matrices of \(12, 12\)"):
        replace(common(), transfers={"x": Transfer({}, site_omega={1: np.eye(3)})})
