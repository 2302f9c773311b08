"""STARIMA jobs: the Irish wind against starma, weights, tables, and each use of a model."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sthpc
from sthpc.methods import Starima, Transfer, Weights
from tests.starima.test_methods import GRID, PHI, THETA
from tests.support import DATA, REFERENCE, reference

STARMA = reference("wind_starma.json")
WIND = {
    "kind": "starima",
    "data": {"path": REFERENCE / "wind_starma_input.csv.gz", "time": "date"},
    "weights": {"paths": [REFERENCE / "wind_w1.csv", REFERENCE / "wind_w2.csv"]},
}
NAMES = [str(number) for number in range(1, 13)]


@pytest.fixture
def job_on(tmp_path):
    """A job on the 3 x 4 grid, with times from 1."""

    def job(z, inputs=None, /, **sections):
        for name, values in {"z": z, **(inputs or {})}.items():
            table = pd.DataFrame(values, np.arange(1, len(z) + 1), NAMES)
            table[NAMES[::-1]].to_csv(tmp_path / f"{name}.csv", index_label="t")
        data, weights = {"path": tmp_path / "z.csv", "time": "t"}, {"grid": [3, 4]}
        return {
            "kind": "starima",
            "data": data,
            "weights": weights,
            "model": {"ar": [1]},
        } | sections

    return job


@pytest.mark.parametrize(
    ("name", "ar"), [("star_1_1", [1]), ("star_1_2", [2]), ("star_3_2", [2, 2, 2])]
)
def test_star_models_of_the_wind(name, ar, run):
    found, theirs = run(WIND | {"model": {"ar": ar, "mean": "none"}}), STARMA[name]
    assert_allclose(found.phi[:, : ar[0] + 1], theirs["phi"], 0, 1e-7)
    assert_allclose(found.phi_se_independent[:, : ar[0] + 1], theirs["phi_sd"], 0.01)
    assert found.residual_mean_square == pytest.approx(theirs["residual_mean_square"], 1e-9)
    assert found.portmanteau_classical == pytest.approx(theirs["portmanteau"]["statistic"], 1e-6)
    table = reference("wind_stacf.csv")
    assert_allclose(
        [found.stacf.values.ravel(), found.stpacf.values.ravel()],
        [table.stacf, table.stpacf],
        0,
        1e-9,
    )
    assert "not sigma^2 I" in found.summary["Errors"]
    assert_array_equal(found.time, pd.date_range("1979-01-01", periods=10))


def test_starma_of_the_wind_from_nearest_neighbours(run):
    sites = {"path": DATA / "irish_wind_sites.csv", "x": "lon", "y": "lat", "crs": "EPSG:4326"}
    model = {"ar": [1], "ma": [1], "mean": "none"}
    found = run(WIND | {"model": model, "sites": sites, "weights": {"nearest": [3]}})
    theirs = STARMA["starma_1_1_1_1"]["conditional_least_squares"]
    assert found.residual_mean_square <= theirs["residual_mean_square"] + 1e-15
    assert_allclose([found.phi[0], -found.theta[0]], [theirs["phi"], theirs["theta"]], 0, 1e-5)


def test_every_source_of_weights_matches_sites_by_name(job_on, run, tmp_path):
    job = job_on(Starima(GRID, PHI).simulate(60)[0])
    expected, order = run(job).phi.values, np.random.default_rng(0).permutation(12)
    matrix = pd.DataFrame(7.0 * (GRID.matrices[1].toarray() > 0), NAMES, NAMES)
    matrix.iloc[order, ::-1].to_csv(tmp_path / "w.csv")
    lists = {name: matrix.columns[matrix[name] > 0] for name in matrix.index[order]}
    lines = (f"{name} {len(own)}\n{' '.join(own)}\n" for name, own in lists.items())
    (tmp_path / "w.gal").write_text("0 12 shapes ID\n" + "".join(lines))
    edges = [f"{a},{b}\n" for a, own in lists.items() for b in own if a < b]
    (tmp_path / "edges.csv").write_text("from,to\n" + "".join(edges))
    pd.DataFrame({"id": NAMES, "x": np.arange(12) % 4, "y": np.arange(12) // 4}).iloc[order].to_csv(
        tmp_path / "sites.csv", index=False
    )
    sites = {"sites": {"path": tmp_path / "sites.csv"}}
    for change in (
        {"weights": {"paths": [tmp_path / "w.csv"]}},
        {"weights": {"gal": tmp_path / "w.gal"}},
        {"weights": {"edges": {"path": tmp_path / "edges.csv"}}},
        {"weights": {"grid": np.reshape(NAMES, (3, 4)).T}},
        *(
            {"weights": own} | sites
            for own in ({"lattice": True}, {"bands": [1]}, {"nearest": [1]})
        ),
    ):
        assert_allclose(run(job | change).phi, expected, 1e-12)


def test_a_long_table_with_gaps_on_months(job_on, run, tmp_path):
    z = Starima(GRID, PHI).simulate(48)[0]
    z[20] = (z[19] + z[21]) / 2
    job, months = job_on(z), pd.period_range("2001-01", periods=48, freq="M")
    expected = run(job).load()
    long = pd.DataFrame(z, months, NAMES).drop(months[20]).stack().rename_axis(["month", "site"])
    long.rename("v").sample(frac=1, random_state=0).to_csv(tmp_path / "long.csv")
    data = {"path": tmp_path / "long.csv", "time": "month", "site": "site"}
    with pytest.raises(
        sthpc.InputError, match=r"lacks 12 of 576 values; the first is \d+ at 2002-09"
    ):
        run(job | {"data": data})
    found = run(job | {"data": data | {"gaps": "interpolate"}})
    assert_allclose(found.forecast.sel(site=expected.site), expected.forecast, 1e-9)
    assert (str(found.time.values[1])[:10], "interpolated" in found.warnings[0]) == (
        "2005-02-01",
        True,
    )


def test_orders_are_chosen_by_bic_and_single_terms_can_be_left_out(job_on, run):
    job = job_on(Starima(GRID, PHI, THETA, mean=9.0, difference=1).simulate(400)[0])
    found = run(job | {"model": {"difference": 1, "mean": "site"}}).load()
    ranking = sthpc.open(run.store, "candidates")
    assert (ranking.model[0], ranking.sizes["rank"]) == ("ar [1], ma [0]", 21)
    assert "look like white noise" in found.summary["Residuals"]
    assert_allclose(run(found.resolved_settings).forecast, found.forecast, 1e-5)
    sparse = run(job | {"model": {"ar_terms": [[1, 0], [4, 1]]}})
    assert_array_equal(sparse.phi != 0, [[1, 0], [0, 0], [0, 0], [0, 1]])
    assert "stationary" in sparse.warnings[0]


def test_a_sweeps_best_model_does_not_depend_on_the_unit(job_on, run):
    z = 1000 * Starima(GRID, PHI).simulate(80)[0]
    found = run(job_on(z, sweep={"model.ar": [[1, 1, 1], [1]]}))
    assert found.summary["Best"].startswith("model.ar=[1] ")


def test_rolling_origins_never_see_the_future(job_on, run):
    z = Starima(GRID, PHI, mean=3.0).simulate(80)[0]
    run(job_on(z, evaluate={"after": 77, "refits": 3}, forecast={"steps": 2}))
    scores = sthpc.open(run.store, "evaluation").load()
    errors = [z[n] - run(job_on(z[:n])).forecast.sel(site=NAMES)[0] for n in (77, 78, 79)]
    assert scores.rmse[0] == pytest.approx(np.sqrt(np.mean(np.square(errors))))
    assert scores.persistence_rmse[1] == pytest.approx(np.sqrt(np.mean((z[78:] - z[76:78]) ** 2)))
    assert scores.scored.values.tolist() == [36, 24]


def test_a_model_beats_the_rivals_where_neighbours_matter(job_on, run):
    found = run(job_on(Starima(GRID, {(1, 0): 0.3, (1, 1): 0.6}).simulate(1000)[0], evaluate={}))
    assert 0.97 < found.rmse < found.site_ar_rmse < found.persistence_rmse
    assert 0.93 < found.coverage < 0.97


def test_monitoring_is_quiet_until_the_process_changes(job_on, run):
    z = Starima(GRID, PHI).simulate(600)[0] + 4 * (np.arange(600) >= 560)[:, None]
    found = run(job_on(z, monitor={"after": 400}))
    table = sthpc.open(run.store, "monitor")
    for name in ("probability", "step_probability", "joint_probability"):
        assert 0.02 < (table[name][:160] < 0.05).mean() < 0.09
    assert (table.probability[160:] < 0.05).mean() > 0.8
    assert "first at 561" in found.summary["Monitoring"]


@pytest.mark.parametrize("shift", ["site", "common", "gradual"])
def test_interventions(shift, job_on, run):
    gains = np.linspace(0, 4, 12) if shift == "site" else 2.0 * (np.arange(12) < 6)
    transfer = Transfer({(0, 0): 1}, {(1, 0): 0.7} if shift == "gradual" else {}, gains=gains)
    z = Starima(GRID, PHI, mean=5.0, transfers={"on": transfer}).simulate(
        300, 2, {"on": np.arange(300) >= 180}
    )[0]
    asked = {"after": 180, "shift": shift, "sites": None if shift == "site" else NAMES[:6]}
    found = run(job_on(z, intervention=asked, model={"ar": [1]} if shift == "site" else {})).sel(
        site=NAMES
    )
    truth = {"site": gains, "common": 2, "gradual": 2 / 0.3}[shift]
    assert (abs(found["shift"] - truth) < 3 * found.shift_se).all()
    assert (found.shift_se.max() < 0.4, found.intervention_p < 1e-6) == (True, True)
    assert_allclose(found.forecast[-1], 5 + gains / (0.3 if shift == "gradual" else 1), 0, 0.7)


def test_the_six_steps_recover_a_transfer_and_control_and_simulation_use_it(
    job_on, run, tmp_path, cli
):
    process = Starima(GRID, {(1, 0): 0.6}, mean=2.0)
    transfer = Transfer({(2, 0): 1.5, (2, 1): 0.6}, {(1, 0): 0.5}, process)
    z, inputs = Starima(GRID, PHI, mean=10.0, transfers={"x": transfer}).simulate(500)
    sections = {"inputs": [{"name": "x", "path": tmp_path / "x.csv"}], "control": {"target": 11}}
    sections |= {
        "simulate": {"steps": 2000},
        "identify": {"max_ar": 2, "max_ma": 0},
        "evaluate": {"refits": 1},
    }
    found, store = run(job_on(z, inputs, model={}, monitor={"after": 450}, **sections)), run.store
    own = sthpc.open(store, "inputs/x")
    truth = np.outer(0.5 ** np.arange(-12, 9) * (own.time_lag >= 2), [1.5, 0.6])
    assert (abs(own.impulse_weight - truth) < 3.5 * own.impulse_weight_se).all()
    assert_allclose(own.omega, [[0, 0], [0, 0], [1.5, 0.6]], 0, 0.06)
    assert_allclose(own.delta, [[0.5, 0]], 0, 0.03)
    assert_allclose(found.phi, [[0.5, 0.25]], 0, 0.05)
    assert (own.cross_p > 0.01, found.portmanteau_p > 0.01, found.warnings) == (True, True, [])
    assert (abs(sthpc.open(store, "evaluation").coverage - 0.95) < 0.03).all()
    assert_allclose(sthpc.open(store, "control").expected, 11)
    drawn = sthpc.open(store, "simulation")
    assert_allclose(
        [drawn.value.mean(), drawn.value.std(), drawn.input_x.mean()], [10, z.std(), 2], 0.05
    )
    assert cli("report", store).exit_code == 0


def test_a_simulation_without_data_is_seeded(run):
    job = {
        "kind": "starima",
        "weights": {"line": 5},
        "simulate": {"steps": 30, "phi": [[0.5, 0.25]], "seed": 4},
    }
    run(job)
    expected = Starima(Weights.lattice(1, 5), PHI).simulate(30, 4)[0]
    assert_allclose(sthpc.open(run.store, "simulation").value, expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"weights": None}, "weights is missing"),
        ({"weights": {"grid": [2, 4]}}, r"weights.grid has no site '12' \(nor 3 more\)"),
        ({"weights": {"line": 12, "order": 7}}, "2 sites without a neighbour of order 7: 7, 6"),
        ({"weights": {"nearest": [2]}}, r"go with \[sites\]"),
        ({"model": {"ar": [2]}}, "spatial order 2, but the weights end at order 1"),
        ({"model": {"ar_terms": [[0, 1]]}}, "time lags from 1"),
        ({"model": {"seasonal_difference": 1, "period": 50}}, "has 40 times, and this model needs"),
        ({"intervention": {"after": 40}}, "intervention.after must lie from 2 to 39"),
        ({"intervention": {"after": 39, "shift": "gradual"}}, "needs 3 times after it"),
        ({"monitor": {"after": "2001-01-01"}}, "should be a number"),
        ({"inputs": [{"name": "x"}]}, "needs a path or a table"),
        ({"control": {"target": 1}}, "needs one of the"),
    ],
)
def test_bad_input(change, message, job_on, run):
    with pytest.raises(sthpc.InputError, match=message):
        run(job_on(Starima(GRID, PHI).simulate(40)[0]) | change)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ("1 2 2 3", "rows 3, 4: a site has one time twice"),
        ("1 2 3 4.4", "row 5: 4.4 is not a whole"),
        ("1 2 3 900", "leaps from 3 to 900"),
    ],
)
def test_bad_times(times, message, run, tmp_path):
    (tmp_path / "z.csv").write_text("t,a\n" + "".join(f"{t},{t}\n" for t in times.split()))
    with pytest.raises(sthpc.InputError, match=message):
        run({"kind": "starima", "data": {"path": tmp_path / "z.csv", "time": "t"}})


def test_tables_as_people_save_them_give_the_same_model(run, tmp_path):
    wind = pd.read_csv(DATA / "irish_wind.csv", nrows=80).rename(columns={"RPT": "Roche Point"})
    sites = pd.read_csv(DATA / "irish_wind_sites.csv").replace({"RPT": "Roche Point"})

    def fitted(wind, sites):
        wind.to_csv(tmp_path / "wind.csv", index=False)
        sites.to_csv(tmp_path / "sites.csv", index=False)
        job = {"kind": "starima", "data": {"path": tmp_path / "wind.csv", "time": "date"}}
        job["sites"] = {"path": tmp_path / "sites.csv", "x": "lon", "y": "lat"}
        return run(job | {"weights": {"nearest": [3]}, "model": {"ar": [1]}})

    plain = fitted(wind, sites)
    messy = fitted(
        wind.assign(Remarks=["checked", ""] * 40),
        sites.replace({"Roche Point": "Roche\xa0Point"}).iloc[:, ::-1],
    )
    assert_array_equal(messy.phi, plain.phi)
    assert any("'Remarks' holds no numbers" in warning for warning in messy.warnings)


def test_a_gap_among_written_zeros_is_no_weight_of_zero(run, tmp_path):
    matrix, job = pd.read_csv(REFERENCE / "wind_w1.csv", index_col=0), WIND | {"model": {"ar": [1]}}
    expected, job["weights"] = run(job).phi[:, :2], {"paths": [tmp_path / "w.csv"]}
    matrix.where(matrix > 0).to_csv(tmp_path / "w.csv")
    assert_allclose(run(job).phi, expected)
    matrix.mask(matrix == matrix.values.max()).to_csv(tmp_path / "w.csv", na_rep="#DIV/0!")
    with pytest.raises(sthpc.InputError, match=r"row \d+: a weight is missing"):
        run(job)


def test_files_in_a_list_can_be_swept(run):
    first, second = WIND["weights"]["paths"]
    found = run(WIND | {"model": {"ar": [1]}, "sweep": {"weights.paths": [[first], [second]]}})
    assert len(set(found.inputs.values())) == 3


@pytest.mark.parametrize("code", [-9999, 9999])
def test_a_gap_code_at_one_site_is_noticed(code, job_on, run):
    z = Starima(GRID, PHI).simulate(50)[0]
    z[7, 3] = code
    assert any(f"row 9: {code} is taken" in warning for warning in run(job_on(z)).warnings)
