"""Rows of sums or means that have no label."""

import io
import itertools

import numpy as np
import pandas as pd
import pytest

from sthpc.errors import SthpcWarning
from tests.support import DATA

MEUSE = pd.read_csv(DATA / "meuse.csv")[["x", "y", "zinc", "elev"]]
LABELLED = MEUSE[:15].rename(index="S{}".format).rename_axis("id")


def with_rows(frame, *rows):
    return pd.concat([frame, pd.DataFrame(rows, index=pd.Index([""] * len(rows), name="id"))])


SUMMARIES = {
    "sums": [LABELLED.sum()],
    "means": [LABELLED.mean()],
    "rounded means": [LABELLED.mean().round(1)],
    "rounded sums": [LABELLED.sum().round()],
    "sums to three digits": [LABELLED.sum().map(lambda total: float(f"{total:.3g}"))],
    "one sum": [LABELLED[["zinc"]].sum()],
    "one sum and zeros": [LABELLED.sum() * [0, 0, 1, 0]],
    "means of places": [LABELLED.agg({"x": "mean", "y": "mean", "zinc": "sum", "elev": "sum"})],
    "a block": [LABELLED.agg(how) for how in ("min", "max", "mean", "std", "sum")],
}


@pytest.mark.parametrize("labels", [True, False], ids=["labels", "only numbers"])
@pytest.mark.parametrize("rows", SUMMARIES.values(), ids=SUMMARIES)
def test_summaries_are_left_out(read, rows, labels):
    with pytest.warns(SthpcWarning, match="line 17: .* look like a footer"):
        table = read(with_rows(LABELLED, *rows).to_csv(index=labels))
    assert table.numbers("zinc", "k").tolist() == LABELLED["zinc"].tolist()


def as_xlsx(frame):
    file = io.BytesIO()
    frame.to_excel(file)
    return file.getvalue()


@pytest.mark.parametrize(
    "save",
    [
        lambda frame: frame.to_csv(sep=";", decimal=","),
        lambda frame: frame.to_csv(sep=" ", header=False, index=False),
        lambda frame: frame.reset_index(drop=True).to_csv(),
        lambda frame: frame.reset_index(drop=True).rename_axis("number").to_csv(),
        lambda frame: frame.rename(index={"": "Wszystkie"}).to_csv(),
        pd.DataFrame.to_parquet,
        as_xlsx,
    ],
)
def test_in_any_format(read, save):
    with pytest.warns(SthpcWarning, match="footer"):
        assert len(read(save(with_rows(LABELLED, LABELLED.sum())))) == 15


@pytest.mark.parametrize("how", ["sum", "mean"])
def test_under_a_long_table(read, how):
    frame = pd.DataFrame(np.random.default_rng(0).gamma(2, size=(5000, 3)).round(4))
    frame.loc[len(frame)] = frame.agg(how)
    with pytest.warns(SthpcWarning, match="line 5001"):
        assert len(read(frame.to_csv(index=False, header=False))) == 5000


def test_at_the_top_and_in_joined_files(read):
    with pytest.warns(SthpcWarning, match="line 2: .* sums or means"):
        assert len(read(with_rows(LABELLED, LABELLED.sum())[::-1].to_csv())) == 15
    parts = [with_rows(part, part.sum()).to_csv() for part in (LABELLED[:8], LABELLED[8:])]
    with pytest.warns(SthpcWarning, match="line (10|19): "):
        assert read("".join(parts)).labels("id", "k").tolist() == LABELLED.index.tolist()


def test_designs_and_filled_gaps_are_data(read):
    cube = [*itertools.product([1000.25, 9000.75], repeat=3), (5000.5,) * 3]
    assert len(read(pd.DataFrame(cube, columns=list("xyz")).to_csv(index=False))) == 9
    centred = with_rows(LABELLED, LABELLED.mean())[["x", "y"]]
    assert len(read(centred.to_csv(index=False))) == 16
    series = with_rows(LABELLED, LABELLED.mean()).set_axis(pd.date_range("2020", periods=16))
    assert len(read(series.to_csv(index_label="date"))) == 16


@pytest.mark.parametrize("name", ["meuse", "sic97_test", "irish_wind", "pm10_de_monthly"])
def test_no_stretch_of_real_data_loses_a_row(read, name):
    header, *lines = (DATA / f"{name}.csv").read_text().splitlines()
    random = np.random.default_rng(0)
    for start, count in random.integers([0, 5], [100, 40], (25, 2)):
        assert len(read("\n".join([header, *lines[start : start + count]]))) == count
