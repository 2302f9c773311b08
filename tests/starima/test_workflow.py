"""The workflow gives one model, run directly or as a plan; and stores keep their spelling."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sthpc
from sthpc.engine import plain
from sthpc.engine.records import record_for
from sthpc.engine.resources import Budget
from sthpc.kinds.job import load_job
from sthpc.kinds.starima import records  # noqa: F401 - it declares them
from sthpc.methods import Starima, Transfer
from sthpc.methods.starima.evaluation import evaluate
from sthpc.methods.starima.forecasting import forecast
from sthpc.methods.starima.parameters import NoiseTerms, Parameters, TransferParameters
from sthpc.methods.starima.problem import FitOptions, Problem, Series
from sthpc.methods.starima.selection import Candidate, Choice, FailedFit, Rank
from sthpc.methods.starima.specification import InputSpecification, Specification
from sthpc.methods.starima.workflow import find_model
from sthpc.methods.steps import at_once
from tests.starima.test_methods import GRID, PHI


def job_on(folder, z, x, **sections):
    for name, values in (("z", z), ("x", x)):
        table = pd.DataFrame(values, np.arange(1, len(z) + 1), np.arange(1, 13))
        table.to_csv(folder / f"{name}.csv", index_label="t")
    return {
        "kind": "starima",
        "data": {"path": folder / "z.csv", "time": "t"},
        "weights": {"grid": [3, 4]},
        "identify": {"max_ar": 2, "max_ma": 0, "lags": 6},
    } | sections


def test_the_six_steps_give_the_same_at_once_and_as_a_plan(run, tmp_path):
    switch = (np.arange(310) >= 150).astype(float)
    transfers = {
        "x": Transfer({(2, 0): 1.5}, {(1, 0): 0.5}, Starima(GRID, {(1, 0): 0.6})),
        "intervention": Transfer({(0, 0): 2.0}),
    }
    truth = Starima(GRID, PHI, mean=10.0, transfers=transfers)
    z, inputs = truth.simulate(300, inputs={"intervention": switch[:300]})

    problem = Problem(Series(z, inputs), GRID, FitOptions())
    specification = Specification(1, 2, 0, inputs=[InputSpecification("x")], shift="common")
    found = find_model(at_once, problem, specification, lags=6)
    best = found.model.best
    ahead = forecast(problem, best, 10, 0.95, {"intervention": switch})
    scores = evaluate(at_once, problem, found.model, range(280, 300), 2, 10, 0.95).scores()
    assert best.orders_text == "ar [1]"
    assert list(best.transfers["x"].omega) == [(2, 0)]

    sections = {
        "inputs": [{"name": "x", "path": tmp_path / "x.csv"}],
        "intervention": {"after": 150, "shift": "common"},
        "evaluate": {"after": 280, "refits": 2},
    }
    stored = run(job_on(tmp_path, z, inputs["x"], **sections))
    assert_allclose(stored.phi.values.ravel(), list(best.phi.values()), 1e-6)
    assert_allclose(stored["shift"], best.transfers["intervention"].omega[0, 0], 1e-6)
    assert_allclose([stored.forecast, stored.variance], [ahead.mean, ahead.variance], 1e-6)
    assert_allclose(sthpc.open(run.store, "evaluation").rmse, scores.rmse, 1e-6)
    candidates = sthpc.open(run.store, "candidates")
    assert candidates.model.values.tolist() == [rank.model for rank in found.noise.ranking]
    assert_allclose(
        sthpc.open(run.store, "inputs/x").impulse_weight,
        found.inputs[0].cross_correlations.impulse_weight,
        atol=1e-9,
    )


@pytest.mark.parametrize(
    ("phi", "text"),
    [
        ([], "white noise"),
        ([(2, 0), (1, 1), (1, 0)], "ar [1, 0]"),
        ([(1, 1)], "ar_terms [[1, 1]]"),
        ([(1, 0), (3, 0)], "ar_terms [[1, 0], [3, 0]]"),
    ],
)
def test_a_model_is_named_by_its_orders_unless_it_leaves_terms_out(phi, text):
    assert NoiseTerms(phi).at_zero().orders_text == text


@pytest.mark.parametrize(
    ("shift", "transfer", "refits", "key"),
    [
        ("site", {}, 2, "280f8b973085ba42e2fc4ff6"),
        ("common", {"omega_terms": [[1, 0]], "ar": [0]}, 2, "14284b31e32658db7bebb980"),
        (
            "gradual",
            {"omega_terms": [[0, 1]], "delta_terms": [[1, 0]]},
            600,
            "2f7a0e02e551509609cd3fe7",
        ),
    ],
)
def test_tasks_keep_the_keys_of_the_first_release(shift, transfer, refits, key, tmp_path):
    """The summary's key depends on that of every other task."""
    counts = np.arange(700 * 12).reshape(700, 12)
    sections = {
        "inputs": [{"name": "x", "path": tmp_path / "x.csv"} | transfer],
        "intervention": {"after": 40, "shift": shift},
        "evaluate": {"after": 60, "refits": refits},
        "monitor": {"after": 690},
        "control": {"target": 1},
        "simulate": {},
    }
    job = job_on(tmp_path, counts % 17, counts % 7, **sections)
    plan, _ = load_job(job).plan_within(Budget(8e9, 8e9, tmp_path / "out.zarr", edition=1))
    assert plan.summary.key == key


def test_fits_and_choices_keep_the_spelling_of_the_first_release():
    transfer = TransferParameters({(0, 0): 2.0}, process=Parameters(theta={(1, 0): 0.25}))
    model = Parameters({(1, 1): 0.5}, sigma=3.0, transfers={"x": transfer})
    process = {"phi": (), "theta": ((1, 0, 0.25),), "transfers": {}, "sigma": 1.0, "mean": 0.0}
    transfers = {"x": {"omega": ((0, 0, 2.0),), "delta": (), "gains": 1.0, "process": process}}
    spelled = {
        "phi": ((1, 1, 0.5),),
        "theta": (),
        "transfers": transfers,
        "sigma": 3.0,
        "mean": 0.0,
    }
    row = "ar_terms [[1, 1]]", 7.0, 9.0, True
    fits = record_for(Candidate | FailedFit)
    for record, value, stored in (
        (fits, Candidate(model, 7.0, True), {"model": spelled, "bic": 7.0, "sound": True}),
        (fits, FailedFit("Too short."), {"problem": "Too short."}),
        (record_for(Choice), Choice(model, (Rank(*row),)), spelled | {"ranking": (row,)}),
    ):
        assert plain.decode(plain.encode(record.write(value))) == stored
        assert record.read(stored) == value
