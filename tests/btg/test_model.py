"""The BTG mathematics, against geoR, the 1997 program and the plain algorithm."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import boxcox, stdtr

from sthpc import InputError
from sthpc.methods import Btg, Prior, Samples, Transformation
from sthpc.methods.btg import integration, solver
from sthpc.methods.btg.problem import Problem
from sthpc.methods.btg.rules import Predictor
from sthpc.methods.samples import Targets
from tests.btg.plain_btg import PlainBtg
from tests.btg.simulation import simulated_coverage
from tests.support import reference, slow

TABLE = reference("btg_input.csv")
SAMPLES = Samples(TABLE[["x", "y"]].to_numpy(), TABLE.rainfall_mm.to_numpy())
TARGETS = np.array([[-1.7, 3.1], [-4.4, 1.1], [0, 0], [9, 9]])
RANGE = (0.01, 200)
SETTINGS = ["correlation", "trend_order", "lambda_min", "lambda_max"]


@pytest.mark.parametrize(
    ("setting", "rows"), list(reference("btg_predictions.csv").groupby(SETTINGS))
)
def test_the_1997_programs_medians(setting, rows):
    name, degree, *powers = setting
    prior = Prior(tuple(powers), name.replace("rational", "rational-quadratic"), distance_unit=1)
    model = Btg(SAMPLES, prior, degree=degree, z_range=RANGE)
    median = model.predict(rows[["x", "y"]].to_numpy()).quantile(0.5)
    assert (abs(median - rows["median"]) <= np.maximum(3 * rows.median_sd, 0.005 * median)).all()


def test_draws_from_the_prior_equal_the_plain_algorithm():
    model = Btg(SAMPLES, Prior(distance_unit=1), z_range=RANGE, draws=300, seed=4)
    plain = PlainBtg(SAMPLES.places, SAMPLES.values, np.random.default_rng(4).random((300, 3)))
    targets = np.vstack([TARGETS, SAMPLES.places[:6] + 0.02])
    mixture, (median, reach) = model.predict(targets), plain.predict(targets, RANGE, 50)
    assert (median - reach > 1).any()
    assert_allclose(
        mixture.interval(0.95, True), [median, median - reach, median + reach], rtol=1e-6
    )
    assert_allclose(plain.cdf_at(targets)(mixture.quantile(0.8)), 0.8, atol=1e-7)
    assert_allclose(model.effective_sample_size, 1 / np.sum(plain.weights**2))


def test_the_reported_error_bounds_the_distance_to_a_fine_grid():
    axes = [(np.arange(count) + 0.5) / count for count in (24, 30, 30)]
    plain = PlainBtg(
        SAMPLES.places, SAMPLES.values, np.stack(np.meshgrid(*axes), -1).reshape(-1, 3)
    )
    model, cdf = Btg(SAMPLES, Prior(distance_unit=1)), plain.cdf_at(TARGETS)
    mixture = model.predict(TARGETS)
    error = max(abs(cdf(mixture.quantile(level)) - level).max() for level in (0.2, 0.5, 0.9))
    assert error < 2 * model.integration_error < 0.004
    assert_allclose(model.posterior_means()["lambda"], plain.weights @ plain.powers, atol=0.005)
    best, found = np.argmax(plain.weights), model.most_probable()
    assert_allclose(
        [found["lambda"], found["theta1"]], [plain.powers[best], plain.theta1[best]], atol=0.15
    )


def test_fast_validation_equals_refitting():
    prior = Prior(correlation="matern", nugget=(0, 0.3), distance_unit=1)
    fast = np.array(Btg(SAMPLES, prior, degree=1, draws=40).leave_out().interval(0.8))
    for row in range(0, 25, 4):
        rest = Samples(np.delete(SAMPLES.places, row, 0), np.delete(SAMPLES.values, row))
        refit = Btg(rest, prior, degree=1, draws=40).predict(SAMPLES.places[[row]])
        assert_allclose(fast[:, [row]], refit.interval(0.8), rtol=1e-6)


@slow
def test_validation_under_the_default_integration_is_close_to_refitting():
    prior, row = Prior(distance_unit=1), int(np.argmax(SAMPLES.values))
    rest = Samples(np.delete(SAMPLES.places, row, 0), np.delete(SAMPLES.values, row))
    refit = Btg(rest, prior).predict(SAMPLES.places[[row]]).interval(0.8)
    assert_allclose(
        np.array(Btg(SAMPLES, prior).leave_out().interval(0.8))[:, [row]], refit, rtol=0.01
    )


def test_units_do_not_matter():
    scaled = Samples(SAMPLES.places * 25_000 + 4e5, SAMPLES.values * 1e-6)
    expected = Btg(SAMPLES).predict(TARGETS).interval(0.8)
    found = Btg(scaled).predict(TARGETS * 25_000 + 4e5).interval(0.8)
    assert_allclose(np.array(found) * 1e6, expected, rtol=1e-6)


@slow
def test_intervals_cover_fields_simulated_from_the_model():
    """Over this narrow a prior draws do well, and are quick; the benchmark takes the default."""
    assert 0.93 <= simulated_coverage(fields=80, draws=120) <= 0.97


def test_functions_of_your_own_equal_the_built_in_ones():
    own = Prior(
        correlation=lambda distances, theta: theta[0] ** distances ** theta[1],
        theta=[(0, 1), (0, 2)],
        transformation=Transformation(boxcox, lambda z, power: z ** (power - 1)),
    )
    options = {"z_range": RANGE, "draws": 60}
    found = Btg(SAMPLES, own, covariate_functions=[lambda x, y: x, lambda x, y: y], **options)
    expected = Btg(SAMPLES, degree=1, **options)
    for symmetric in (False, True):
        both = (model.predict(TARGETS[:3]).interval(0.5, symmetric) for model in (found, expected))
        assert_allclose(*both, rtol=1e-6)


@pytest.mark.parametrize("renormalize", [False, True])
def test_the_density_is_the_slope_of_the_distribution(renormalize):
    mixture = Btg(SAMPLES, Prior((1, 2)), draws=50, renormalize=renormalize).predict(TARGETS)
    z = np.array([3.0, 20, 45])
    assert_allclose(
        mixture.pdf(z), (mixture.cdf(z + 1e-3) - mixture.cdf(z - 1e-3)) / 2e-3, rtol=1e-5
    )
    assert mixture.lost_mass[-1] > 0.02
    assert_allclose(mixture.cdf([0])[:, 0], 0 if renormalize else mixture.lost_mass, atol=1e-12)
    assert (mixture.quantile(0.01)[-1] == 0) == mixture.is_lost(0.01)[-1] == (not renormalize)


@pytest.mark.parametrize("freedom", [1, 2, 24, 4999])
def test_the_t_table(freedom):
    t = np.concatenate([np.linspace(-12, 12, 5001), np.geomspace(1, 1e9, 200)])
    one = np.ones((1, 1))
    laws = solver.Laws(one, np.zeros(1), 0 * one, one, solver.tail_table(freedom))
    assert_allclose(solver.distribution_at(laws, t[None])[0], stdtr(freedom, t), atol=1e-10, rtol=0)


def test_a_sample_is_predicted_exactly():
    found = Btg(SAMPLES, draws=30).predict(SAMPLES.places).interval(0.95)
    assert_allclose(found, [SAMPLES.values] * 3, rtol=1e-6)


def test_smooth_data_and_close_samples_never_fail_to_factor():
    places = np.vstack([SAMPLES.places, SAMPLES.places[:1] + 1e-9])
    values = 9 + np.sin(places[:, 0] / 9)
    median = (
        Btg(Samples(places, values), Prior(theta=[(0, 1), (2, 2)]))
        .predict(TARGETS[:3])
        .quantile(0.5)
    )
    assert_allclose(median, 9 + np.sin(TARGETS[:3, 0] / 9), atol=1e-3)


def test_many_samples_take_the_tabulated_matrix_to_the_same_answer():
    rng = np.random.default_rng(0)
    samples = Samples(rng.uniform(0, 4, (260, 2)), stats.gamma(4).rvs(260, random_state=rng))
    problem = Problem(samples, Prior(distance_unit=1), 0)
    rule = integration.draw(problem, 8, 0, 0, 8)
    plain = PlainBtg(samples.places, samples.values, np.random.default_rng(0).random((8, 3)))
    median = Predictor(problem, rule).at(Targets(TARGETS)).quantile(0.5)
    assert_allclose(plain.cdf_at(TARGETS)(median), 0.5, atol=1e-6)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (Prior(correlation=lambda d, theta: 1 + d, theta=[]), "from -1 to 1"),
        (
            Prior(correlation=lambda d, theta: -np.ones_like(d), theta=[]),
            "valid correlation matrix",
        ),
        (Prior(transformation=Transformation(lambda z, p: -z, lambda z, p: -1.0)), "increasing"),
    ],
)
def test_functions_that_are_not_what_they_claim(prior, message):
    with pytest.raises(InputError, match=message):
        Btg(SAMPLES, prior, z_range=RANGE)
