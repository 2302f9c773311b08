"""STARIMA against dense algebra and statsmodels, and its promises on simulations."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from sthpc.methods import Starima, StarimaFit, Transfer, Weights, next_inputs
from sthpc.methods.starima.correlations import products
from sthpc.methods.starima.diagnostics import portmanteau
from sthpc.methods.starima.forecast_errors import model_errors
from tests.starima.plain_starma import plain_fit, plain_residuals
from tests.support import slow

GRID = Weights.lattice(3, 4)
PHI, THETA = {(1, 0): 0.5, (1, 1): 0.25}, {(1, 0): -0.3}
TOGETHER = np.linalg.cholesky(0.6 + np.diag(np.linspace(0.1, 1, 12))).T
both_errors = pytest.mark.parametrize("root", [None, TOGETHER], ids=["independent", "correlated"])


def lopsided(sites=7):
    """Two orders that neither are symmetric nor commute."""
    return Weights.nearest(np.random.default_rng(0).random((sites, 2)), [2, 4])


def test_figure_1():
    grid, line = Weights.lattice(7, 7, 4), Weights.lattice(1, 9, 4)
    for order, (squares, count) in enumerate([(1, 4), (2, 4), (4, 4), (5, 8)], 1):
        row = grid.matrices[order][[24]].tocoo()
        assert_allclose(
            np.sum((np.array(np.divmod(row.col, 7)) - 3) ** 2, axis=0), [squares] * count
        )
        assert_allclose(row.data, 1 / count)
        assert line.matrices[order][[4]].indices.tolist() == [4 - order, 4 + order]
    steps = Weights.from_graph(line.matrices[1], 4)
    assert all((a != b).nnz == 0 for a, b in zip(steps.matrices, line.matrices, strict=True))


def test_the_fit_is_that_of_dense_least_squares():
    weights, phi, theta = (
        lopsided(),
        {(1, 0): 0.4, (1, 2): 0.2, (3, 1): -0.2},
        {(1, 1): -0.4, (2, 2): 0.2},
    )
    z = Starima(weights, phi, theta).simulate(300)[0]
    fit = StarimaFit(
        Starima(weights, dict.fromkeys(phi, 0), dict.fromkeys(theta, 0)), z, centered=False
    )
    plain, dense = (
        plain_fit(z, weights, list(phi), list(theta)),
        [m.toarray() for m in weights.matrices],
    )
    assert_allclose(list(fit.coefficients.values()), plain.x, 0, 2e-5)
    assert_allclose(
        fit.residuals, plain_residuals(z, dense, fit.model.phi, fit.model.theta), 0, 1e-12
    )
    assert_allclose(
        fit.covariance(False), fit.model.sigma**2 * np.linalg.inv(plain.jac.T @ plain.jac), 0, 1e-7
    )


@pytest.mark.parametrize("differences", [(0, 0, 1), (1, 0, 1), (1, 1, 4)])
def test_a_single_site_agrees_with_statsmodels(differences):
    from statsmodels.tsa.arima.model import ARIMA

    (d, seasonal, period), truth = (
        differences,
        Starima(Weights([]), {(1, 0): 0.6}, THETA, 2, 0, *differences),
    )
    z = truth.simulate(1500, 1)[0]
    fit = StarimaFit(truth, z, centered=False)
    with warnings.catch_warnings(action="ignore"):
        theirs = ARIMA(
            z[:, 0], order=(1, d, 1), seasonal_order=(0, seasonal, 0, period * seasonal), trend="n"
        ).fit()
    assert_allclose(
        [fit.model.phi[1, 0], -fit.model.theta[1, 0], fit.model.sigma**2], theirs.params, 0.01
    )
    assert_allclose(list(fit.standard_errors().values()), theirs.bse[:2], 0.1)
    forecast = theirs.get_forecast(9)
    assert_allclose(fit.model.forecast(z, 9)[:, 0], forecast.predicted_mean, 0, 0.1)
    assert_allclose(fit.model.forecast_variance(9)[:, 0], forecast.var_pred_mean, 0.02)


def test_the_root_of_a_large_lattice_needs_no_dense_matrix():
    weights = Weights.lattice(30, 30)
    for phi, root in ((PHI, 0.75), ({(1, 0): -0.6, (1, 1): 0.45}, 1.05), ({(2, 0): -0.81}, 0.9)):
        assert Starima(weights).operator(phi).root() == pytest.approx(root, abs=0.005)


def test_errors_from_many_origins_are_those_of_forecasting_from_each():
    weights = lopsided()
    process = Starima(weights, {(1, 1): 0.5}, difference=1, mean=0.1)
    transfer = Transfer({(0, 0): 1, (2, 1): 0.5}, {(1, 2): 0.4}, process)
    model = Starima(weights, PHI, {(2, 2): 0.3}, 1, 0.2, 1, transfers={"x": transfer})
    z, inputs = model.simulate(60)
    origins = np.array([30, 41, 50])
    found = np.array(list(model_errors(model, z, inputs, origins, 5)))
    for number, origin in enumerate(origins):
        forecast = model.forecast(z[:origin], 5, {"x": inputs["x"][:origin]})
        assert_allclose(found[..., number], z[origin : origin + 5] - forecast, 0, 1e-10)


@both_errors
def test_intervals_cover_and_tests_hold_their_level(root):
    model = Starima(GRID, PHI, THETA, mean=5.0, error_root=root)
    covered, ahead, rejected, uneven = [], [], [], []
    for seed in range(300):
        z = model.simulate(205, seed)[0]
        fit = StarimaFit(model, z[:200])
        errors, truth = fit.standard_errors(), [*PHI.values(), *THETA.values()]
        covered += [
            abs(fit.corrected[n] - own) < 1.96 * errors[n]
            for n, own in zip(errors, truth, strict=True)
        ]
        ahead.append(
            (z[200:] - fit.model.forecast(z[:200], 5)) ** 2
            < 1.96**2 * fit.model.forecast_variance(5)
        )
        own = fit.corrected_errors()
        rejected.append(portmanteau(products(GRID, own, own, range(1, 9)), 3, 1).p < 0.05)
        uneven.append(fit.sphericity.p < 0.05)
    assert 0.93 <= np.mean(covered) <= 0.97
    assert 0.93 <= np.mean(ahead) <= 0.97
    assert 0.02 <= np.mean(rejected) <= (0.08 if root is None else 0.1)
    assert 0.02 <= np.mean(uneven) <= 0.08 if root is None else all(uneven)


def test_with_many_sites_intervals_allow_for_the_bias_of_their_means():
    model = Starima(Weights.lattice(40, 40), PHI)
    fit, name = StarimaFit(model, model.simulate(100)[0]), ("", "phi", (1, 0))
    error = fit.standard_errors()[name]
    assert abs(fit.corrected[name] - 0.5) < 2 * error < 0.5 - fit.coefficients[name]


@both_errors
@slow
def test_the_test_of_a_common_shift_rejects_a_true_null_one_time_in_twenty(root):
    step = {"step": np.arange(200.0) >= 110}
    model, ratios = (
        Starima(GRID, PHI, transfers={"step": Transfer({(0, 0): 0})}, error_root=root),
        [],
    )
    for seed in range(500):
        fit = StarimaFit(model, model.simulate(200, seed, step)[0], step)
        ratios.append(fit.model.transfers["step"].omega[0, 0] / np.sqrt(fit.covariance()[-1, -1]))
    assert 0.03 <= np.mean(np.abs(ratios) > 1.96) <= 0.075


@both_errors
@pytest.mark.parametrize("difference", [0, 1])
@slow
def test_shifts_at_each_site_are_recovered_and_covered(root, difference):
    step, shifts, covered = {"step": np.arange(160.0) >= 90}, np.linspace(-2, 3, 12), []
    transfers = {"step": Transfer({(0, 0): 1}, gains=shifts)}
    model = Starima(GRID, PHI, difference=difference, transfers=transfers, error_root=root)
    start = replace(model, transfers={"step": Transfer({(0, 0): 1}, gains=0.0)})
    for seed in range(100):
        fit = StarimaFit(
            start, model.simulate(160, seed, step)[0], step, centered=not difference, by_site="step"
        )
        misses = fit.model.transfers["step"].gains - shifts
        covered.append(misses**2 < 1.96**2 * fit.shift_covariance().diagonal())
    assert 0.925 <= np.mean(covered) <= 0.975


@pytest.mark.parametrize(("delay", "difference"), [(0, 0), (2, 0), (1, 1)])
def test_closed_loop_control_nears_the_least_variance(delay, difference):
    weather = Starima(GRID, {(1, 0): 0.7}, difference=difference)
    transfers = {
        "x": Transfer({(delay, 0): 1, (delay, 1): 0.3}, {(1, 0): 0.4}, replace(weather, phi={})),
        "weather": Transfer({(2, 0): 0.8}, process=weather),
    }
    truth = Starima(GRID, PHI, THETA, difference=difference, transfers=transfers)
    fitted = StarimaFit(truth, *truth.simulate(400), centered=False).model
    # The plant is linear, so its output is that with x at 0, plus the response to x.
    x, plant = (
        np.zeros((260, 12)),
        replace(truth, phi={}, theta={}, sigma=0, transfers={"x": transfers["x"]}),
    )
    idle, inputs = truth.simulate(260, 1, {"x": x})
    for now in range(10, 260):
        z = idle[:now] + plant.simulate(now, 0, {"x": x[:now]})[0]
        x[now] = next_inputs(
            fitted, z, {"x": x[:now], "weather": inputs["weather"][:now]}, "x", 3
        ).inputs
    uncontrolled = replace(truth, transfers={"weather": transfers["weather"]})
    least = uncontrolled.forecast_variance(delay + 1)[-1].mean()
    assert np.mean((z[20:] - 3) ** 2) == pytest.approx(least, 0.1)


def test_a_penalty_gives_the_ridge_solution():
    model = Starima(
        GRID, PHI, transfers={"x": Transfer({(0, 0): 1, (0, 1): 0.3}, process=Starima(GRID))}
    )
    z, inputs = model.simulate(50)
    free, held = (next_inputs(model, z, inputs, "x", 2, penalty) for penalty in (0, 3))
    response = (sparse.eye_array(12) + 0.3 * GRID.matrices[1]).toarray()
    assert_allclose(free.expected, 2)
    assert_allclose(free.inputs, free.feedback + np.linalg.solve(response, np.full(12, 2)))
    gram = response.T @ response
    assert_allclose(held.inputs, np.linalg.solve(gram + 3 * np.eye(12), gram @ free.inputs))


def test_gains_scale_an_inputs_share_of_the_forecast_variance():
    transfer = Transfer({(0, 0): 1.0}, process=Starima(GRID), gains=np.arange(12))
    found = Starima(GRID, transfers={"dose": transfer}).forecast_variance(1)
    assert_allclose(found[0], 1 + np.arange(12) ** 2)
