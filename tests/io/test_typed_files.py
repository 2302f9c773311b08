"""Workbooks and Parquet, whose cells have types."""

import io
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from sthpc.errors import InputError, SthpcWarning

PLAIN = [["x", "z"], [1, 2]]


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def test_untidy_sheet(read):
    rows = [
        ["Survey"],
        [],
        [None, "Site", "Date", "Z "],
        [None, "007", datetime(2005, 1, 2, 6), 1.234],
        [],
        [None, 12, "03/01/2005", "2,5"],
        [None, "NA", None, "#N/A"],
        [None, "Total", None, 3.734],
    ]
    content = workbook(Notes=[["Read me"]], Data=rows)
    with pytest.warns(SthpcWarning, match="sheet 'Data', row 8"):
        table = read(content, ["site", "z"], date_format="%d/%m/%Y")
    assert table.columns == ("Site", "Date", "Z")
    assert table.rows.tolist() == [4, 6, 7]
    assert table.labels("site", "k").tolist() == ["007", "12", "NA"]
    assert_array_equal(table.numbers("z", "k"), [1.234, 2.5, np.nan])
    assert table.dates("date", "k").tolist() == [
        datetime(2005, 1, 2, 6),
        datetime(2005, 1, 3),
        None,
    ]


def test_choice_of_sheet(read):
    content = workbook(Spring=PLAIN, Autumn=[["x", "z"], [3, 4]])
    with pytest.raises(InputError, match=r"data\.sheet to one of 'Spring', 'Autumn'"):
        read(content, ["x", "z"])
    with pytest.raises(InputError, match="Did you mean 'Autumn'"):
        read(content, sheet="Autum")
    assert read(content, sheet="autumn").numbers("z", "k").tolist() == [4]


def test_formula_without_a_result_is_not_a_missing_value(read):
    table = read(workbook(Data=[*PLAIN, [2, "=A3*2"], [3, 6]]), ["x", "z"])
    with pytest.raises(InputError, match=r"row 3.*formula"):
        table.numbers("z", "data.value")


def test_parquet(read):
    frame = pd.DataFrame(
        {
            "site": pd.Categorical(["007", None]),
            "single": np.array([0.1, np.nan], np.float32),
            "z": [1.234, 5.678],
            "count": pd.array([3, None], "Int64"),
            "time": pd.to_datetime(["2005-01-01 01:00+01:00", None]),
            "month": pd.period_range("1998-01", periods=2, freq="M"),
            "shape": [[1], [2]],
        }
    )
    table = read(frame.to_parquet(), decimal=",")
    assert table.rows.tolist() == [1, 2]
    assert table.labels("site", "k").tolist() == ["007", ""]
    assert table.numbers("z", "k").tolist() == [1.234, 5.678]
    assert_array_equal(table.numbers("single", "k"), [0.1, np.nan])
    assert_array_equal(table.numbers("count", "k"), [3, np.nan])
    assert table.dates("time", "k").tolist() == [datetime(2005, 1, 1), None]
    assert table.dates("month", "k").tolist() == [datetime(1998, 1, 1), datetime(1998, 2, 1)]
    with pytest.raises(InputError, match="holds list"):
        table.numbers("shape", "k")
    with pytest.raises(InputError, match=r"record 1.*not a number"):
        table.numbers("time", "k")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (workbook(Data=PLAIN)[:-40], "damaged"),
        (workbook(), "no rows"),
        (workbook(Data=PLAIN[:1]), "no rows"),
        (b"PK\x05\x06" + bytes(18), "zip archive"),
        (pd.DataFrame({"z": [1]}).to_parquet()[:-9], "damaged"),
        (pd.DataFrame({"z": []}).to_parquet(), "no rows"),
    ],
    ids=["cut xlsx", "blank xlsx", "header only", "zip", "cut Parquet", "empty Parquet"],
)
def test_refusals(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)
