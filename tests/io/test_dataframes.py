"""A DataFrame reads as its CSV file does, and is known by its content."""

import datetime
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from sthpc import InputError
from sthpc.io.source import TableFormat
from sthpc.io.tables.dataframe import DataFrameContent
from sthpc.io.tables.reader import read_table

DAYS = pd.date_range("2005-01-31", periods=3)


class Point:
    """Like a geometry, it has no text that is the same in every process."""


def table_of(frame, **options):
    return DataFrameContent(frame).table(TableFormat(**options), "data")


def both(column, tmp_path):
    frame = pd.DataFrame({"x": [1.5, 2.5, 3.5], "v": column})
    frame.to_csv(tmp_path / "v.csv", index=False)
    return table_of(frame), read_table(tmp_path / "v.csv", TableFormat(), "data", ["x", "v"])


@pytest.mark.parametrize(
    "column",
    [
        [0.1 + 0.2, np.nan, -1e-300],
        np.array([0.1, np.nan, 1e20], np.float32),
        np.array([0.1, np.nan, 3], np.float16),
        np.array([0.1, np.nan, 3], ">f8"),
        np.array([1, 2, 2**63 + 1], np.uint64),
        pd.array([1, None, 3], "Int32"),
        pd.array([0.1, None, 3], "Float32"),
        pd.array([0.1, None, 3], "double[pyarrow]"),
        pd.array(["1.234", None, "NA"], "string"),
        pd.arrays.SparseArray([0.1, np.nan, 3]),
        pd.Categorical([0.1, None, 3]),
        pd.Categorical(["0.1", None, 3]),
        [Decimal("0.1"), None, Decimal("1E+3")],
        [np.float32(0.1), pd.NA, " 7 "],
        [None, None, None],
    ],
    ids=lambda column: str(getattr(column, "dtype", "list")),
)
def test_numbers_equal_those_of_the_csv_file(column, tmp_path):
    frame, file = both(column, tmp_path)
    np.testing.assert_array_equal(frame.numbers("v", "key"), file.numbers("v", "key"))
    np.testing.assert_array_equal(frame.matrix(["v"] * 30, "key"), file.matrix(["v"] * 30, "key"))


@pytest.mark.parametrize(
    "column",
    [
        DAYS,
        DAYS.insert(1, pd.NaT)[:3],
        DAYS + pd.Timedelta("1h 0.7s"),
        DAYS.tz_localize("Asia/Kolkata"),
        DAYS.date,
        pd.Categorical(DAYS),
        pd.period_range("2005-01", periods=3, freq="M"),
        pd.array(DAYS, "timestamp[ns][pyarrow]"),
        ["31.01.2005", "01.02.2005", None],
        [DAYS[0].tz_localize("Europe/Paris"), datetime.date(2005, 2, 1), "2005-02-03"],
    ],
    ids=lambda column: str(getattr(column, "dtype", "list")),
)
def test_dates_equal_those_of_the_csv_file(column, tmp_path):
    frame, file = both(column, tmp_path)
    assert frame.holds_dates("v", "key")
    np.testing.assert_array_equal(frame.dates("v", "key"), file.dates("v", "key"))


def test_decimals_keep_every_digit():
    digits = "0.1234567890123456789012345678901234567890123"
    assert table_of(pd.DataFrame({"v": [Decimal(digits)]})).decimals("v", "key")[0] == digits


def test_sites_match_whichever_type_numbers_them():
    frame = pd.DataFrame({1: [7, 8], 2.0: [7.0, 8.0], "3": pd.Categorical(["7", "8"])})
    table = table_of(frame)
    assert [table.labels(name, "key").tolist() for name in "123"] == [["7", "8"]] * 3


def test_named_index_levels_are_columns_and_unnamed_ones_must_be_asked_for():
    index = pd.MultiIndex.from_arrays([["a", "b", "c"], DAYS, [1, 2, 3]], names=["site", None, "v"])
    table = table_of(pd.DataFrame({"v": [4, 5, 6]}, index))
    assert table.columns == ("site", "v")
    assert table.numbers("v", "key").tolist() == [4, 5, 6]
    np.testing.assert_array_equal(table.dates("level_1", "key"), DAYS)
    with pytest.raises(InputError, match='or to "index" for the index'):
        table_of(pd.DataFrame({"v": [4, 5, 6]}, DAYS)).dates("date", "data.time")


def test_columns_of_several_levels_are_named_by_those_that_differ():
    long = pd.DataFrame({"day": DAYS.repeat(2), "site": ["a", "b"] * 3, "u": 1.0, "v": 2.0})
    wide = long.set_index(["day", "site"]).unstack()
    assert table_of(wide[["v"]]).columns == ("day", "a", "b")
    assert table_of(wide).columns == ("day", "u_a", "u_b", "v_a", "v_b")


def test_odd_columns_matter_only_when_they_are_used():
    frame = pd.DataFrame(
        [[1, 2, 3, Point(), "a", "\udc80"], [4, 5, 6, None, {"k": []}, 1j]],
        columns=["v", "twice", "twice", "geometry", "notes", "other"],
    )
    table = table_of(frame)
    assert table.numbers("v", "key").tolist() == [1, 4]
    assert "geometry" not in table.columns
    with pytest.raises(InputError, match="'twice' fits 2 columns"):
        table.numbers("twice", "key")
    with pytest.raises(InputError, match=r"data.table, row 0: column 'geometry' .* holds a Point"):
        table.labels("geometry", "key")
    with pytest.raises(InputError, match=r"data.table, row 1: column 'notes' .* holds a dict"):
        table.labels("notes", "key")


@pytest.mark.parametrize("cell", ["<0.5", np.inf, True, pd.Timedelta(days=1)])
def test_a_bad_cell_is_named_by_its_position_and_its_label(cell):
    frame = pd.DataFrame({"v": [None, cell]}, index=[10, 20]).infer_objects()
    with pytest.raises(InputError, match=r"^data.table, row 1 \(index 20\): .* in column 'v'"):
        table_of(frame).numbers("v", "data.value")


def test_the_checksum_follows_the_content_alone():
    def make():
        columns = {"v": [1.0, np.nan, 3], "site": ["a", "bc", None], "day": DAYS}
        return pd.DataFrame(columns | {"geometry": [Point(), Point(), Point()]})

    frame = make()
    alike = [
        make(),
        pickle.loads(pickle.dumps(frame.drop(columns="geometry"))).assign(geometry=frame.geometry),
        frame.astype({"v": "Int64", "site": "category", "day": "datetime64[ms]"}),
        frame.astype({"site": object}),
        pd.concat([frame, frame]).iloc[3:],
    ]
    changed = [
        frame.assign(v=[np.nextafter(1, 2), np.nan, 3]),
        frame.assign(v=[1, 0, 3]),
        frame.assign(site=["ab", "c", None]),
        frame.assign(day=DAYS.tz_localize("Europe/Paris")),
        frame.rename(columns={"v": "w"}),
        frame.rename_axis("id"),
        frame.set_axis([1, 2, 3]),
        frame.iloc[::-1],
    ]
    assert {DataFrameContent(other).checksum for other in alike} == {
        DataFrameContent(frame).checksum
    }
    assert len({DataFrameContent(other).checksum for other in [frame, *changed]}) == 9
