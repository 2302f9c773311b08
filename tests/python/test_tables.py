"""Jobs whose tables are DataFrames."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sthpc
from sthpc import InputError
from sthpc.kinds.job import load_job
from tests.support import DATA, MODEL, chunk_stamps, wavy_samples

SITES = ["a", "b", "c", "d"]


def samples(count=40, seed=0):
    return pd.DataFrame(wavy_samples(count, seed))


def panel(seed):
    days = pd.date_range("2005-01-01", periods=60, name="day")
    return pd.DataFrame(np.random.default_rng(seed).normal(size=(60, 4)), days, SITES)


def kriging(**data):
    return {"kind": "krige", "data": data, "covariance": MODEL, "grid": {"step": 10}}


def as_files(settings, folder):
    """The same job, with each frame saved as a CSV file."""
    if isinstance(settings, pd.DataFrame):
        path = folder / f"{len(list(folder.glob('*.csv')))}.csv"
        settings.to_csv(path, index=not isinstance(settings.index, pd.RangeIndex))
        return path
    if isinstance(settings, list):
        return [as_files(item, folder) for item in settings]
    if isinstance(settings, dict):
        return {k.replace("table", "path"): as_files(v, folder) for k, v in settings.items()}
    return settings


def starima(**sections):
    data = {"table": panel(0), "time": "day"}
    return {"kind": "starima", "data": data, "model": {"ar": [1]}} | sections


PLACES = pd.DataFrame({"x": [0, 1, 0, 2.5], "y": [0, 0, 2, 2]}, pd.Index(SITES, name="site"))
RING = pd.DataFrame(np.roll(np.eye(4), 1, axis=1), SITES, SITES)
AT_POINTS = {"data": {"table": samples()}, "points": {"table": samples(9, seed=1)}}
JOBS = {
    "krige": {"kind": "krige", **AT_POINTS},
    "btg": {"kind": "btg", **AT_POINTS},
    "rbf": {"kind": "rbf", **AT_POINTS},
    "wide": {
        "kind": "krige",
        "data": {"table": panel(0), "time": "day"},
        "sites": {"table": PLACES},
        "covariance": {"structure": "separable"},
        "validate": {"folds": 0},
        "grid": {"step": 1, "time": ["2005-01-10"]},
    },
    "sites": starima(sites={"table": PLACES}, weights={"nearest": [2]}),
    "matrices": starima(weights={"tables": [RING]}),
    "edges and inputs": starima(
        weights={"edges": {"table": pd.DataFrame({"from": SITES[:3], "to": SITES[1:]})}},
        inputs=[{"name": "dose", "table": panel(1), "omega_terms": [[0, 0]]}],
    ),
}


@pytest.mark.parametrize("name", JOBS)
def test_frames_give_the_values_of_their_files(name, run, tmp_path):
    from_frames = run(JOBS[name]).drop_vars("row", errors="ignore")
    from_files = run(as_files(JOBS[name], tmp_path)).drop_vars("row", errors="ignore")
    assert len(from_frames.data_vars) > 1
    xr.testing.assert_equal(from_frames, from_files)


def test_a_panel_may_have_unnamed_dates_and_sites_for_its_indexes(run):
    job = JOBS["sites"] | {
        "data": {"table": panel(0).rename_axis(None), "time": "index"},
        "sites": {"table": PLACES.rename_axis(None).iloc[::-1]},
    }
    xr.testing.assert_equal(run(job), run(JOBS["sites"]))


def test_an_equal_frame_resumes_and_a_changed_one_is_refused(run):
    frame = samples()
    results = run(kriging(table=frame))
    store = run.store
    stamps = chunk_stamps(store)
    pd.testing.assert_frame_equal(frame, samples())

    run(kriging(table=samples()), store)
    assert chunk_stamps(store) == stamps
    frame.loc[3, "z"] += 1e-9
    with pytest.raises(InputError, match=r"data.table: the content of DataFrame .* has changed"):
        run(kriging(table=frame), store)

    described = results.resolved_settings["data"]["table"]
    assert described == f"DataFrame {results.inputs['data.table'][:12]} (40 x 3)"
    with pytest.raises(InputError, match="only describes a DataFrame"):
        run(results.resolved_settings)


def test_rows_are_positions_in_a_filtered_frame(run):
    frame = pd.read_csv(DATA / "meuse.csv").query("zinc > 300")
    frame.iloc[2, frame.columns.get_loc("x")] = None
    results = run(kriging(table=frame, value="zinc") | {"grid": {"step": 500}})
    assert "data.table (rows by iloc): dropped 1 with missing values: row 2." in results.warnings
    rows = sthpc.open(run.store, "validation")
    np.testing.assert_array_equal(frame.zinc.iloc[rows.row.values], rows.observed)


def test_a_sweep_over_frames_can_gain_one(run):
    frames = [samples(seed=seed) for seed in range(3)]
    job = kriging() | {"points": {"table": samples(5)}, "grid": None}
    run(job | {"sweep": {"data.table": frames[:2]}})
    results = run(job | {"sweep": {"data.table": frames}}, run.store)
    alone = run(job | {"data": {"table": frames[2]}})
    np.testing.assert_array_equal(results.prediction[2], alone.prediction)
    assert results.data_table[2] == alone.settings["data"]["table"]
    assert json.loads(results.case_settings.values[2])["data"]["table"] == results.data_table[2]


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (kriging(table=samples(), path="a.csv"), "data.path and data.table both give the data"),
        (kriging(value="z"), "data.path is missing. Add it, or in Python give a DataFrame"),
        (kriging(path=samples()), "data.path names a file. Give a DataFrame as data.table"),
        (kriging(table=samples(), header_row=0), "data.header_row is for files"),
        (kriging(table="a.csv"), "data.table: takes a pandas DataFrame.* use path"),
        (kriging(table=samples().z), "data.table: takes a pandas DataFrame, in Python only. Make"),
        (kriging(table=samples().query("z < 0")), "data.table is empty"),
        (kriging(table=samples(), value=samples()), "data.value cannot be a DataFrame"),
        (kriging(table=samples()) | {"points": samples()}, 'points holds settings.*{"table": '),
        (starima(weights={"paths": [RING]}), "Give a DataFrame as weights.tables"),
        (starima(weights={"tables": [-RING]}), r"weights.tables.1, row 0: a weight is negative"),
        (
            starima(inputs=[{"name": "dose", "table": panel(1), "path": "a.csv"}]),
            r"inputs\[1\].path and inputs\[1\].table both",
        ),
    ],
)
def test_a_misplaced_frame_is_explained(job, message, tmp_path):
    with pytest.raises(InputError, match=message):
        load_job(job).plan(tmp_path / "out.zarr", 8e9)


def test_a_job_file_cannot_have_a_table(cli, tmp_path):
    (tmp_path / "job.toml").write_text('kind = "krige"\n[data]\ntable = "a.csv"\n')
    outcome = cli("run", "job.toml")
    assert outcome.exit_code == 2
    assert "in Python only. To name a file, use path" in outcome.stderr
