import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sthpc.errors import InputError


def moments(*texts):
    return np.array(texts, "datetime64[s]")


@pytest.mark.parametrize(
    "layout",
    ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%Y", "%B %d, %Y"],
)
@pytest.mark.parametrize("clock", ["", " %H:%M:%S", " %I:%M:%S %p"])
def test_layouts(column, layout, clock):
    seconds = np.random.default_rng(2).integers(-2e9, 2e9, 30)
    truth = seconds.astype("datetime64[s]").astype("datetime64[s]" if clock else "datetime64[D]")
    table = column(*(moment.strftime(layout + clock) for moment in truth.tolist()), "NA")
    dates = table.dates("v", "data.time")
    assert dates.dtype == "datetime64[s]"
    assert_array_equal(dates, moments(*truth, "NaT"))
    assert table.holds_dates("v", "data.time")


@pytest.mark.parametrize(
    ("cell", "moment"),
    [
        ("1998-01", "1998-01-01"),
        ("Sept 1998", "1998-09-01"),
        ("Monday, 3rd January 2005", "2005-01-03"),
        ("01.02.2005", "2005-02-01"),
        ("2005-1-2", "2005-01-02"),
        ("2005-01-01T12:00:00Z", "2005-01-01T12:00"),
        ("2005-01-01 00:30+01:00", "2004-12-31T23:30"),
        ("2005-01-01T00:00:00-0330", "2005-01-01T03:30"),
        ("2005-01-01 24:00", "2005-01-02"),
        ("2005-01-01 10:59:59.999", "2005-01-01T11:00"),
    ],
)
def test_spellings(column, cell, moment):
    assert_array_equal(column(cell).dates("v", "k"), moments(moment))


@pytest.mark.parametrize(
    ("cell", "cause", "date_format", "moment"),
    [
        ("01/02/2005 06:00", "ambiguous", "%d/%m/%Y", "2005-02-01T06:00"),
        ("01/02/2005 06:00", "ambiguous", "%m/%d/%Y %H:%M", "2005-01-02T06:00"),
        ("31-Jan-05", "two-digit year", "%d-%b-%y", "2005-01-31"),
        ("38353.25", "a number", "excel", "2005-01-01T06:00"),
        ("1998", "a number", "%Y", "1998-01-01"),
    ],
)
def test_date_format_settles_doubt(column, cell, cause, date_format, moment):
    with pytest.raises(InputError, match=rf"line 2.*{cause}.*data\.date_format"):
        column(cell).dates("v", "data.time")
    assert_array_equal(column(cell, date_format=date_format).dates("v", "k"), moments(moment))


@pytest.mark.parametrize("cell", ["2005-02-30", "01/31/2005", "soon", "2005-01-01 25:00"])
def test_refusals(column, cell):
    with pytest.raises(InputError, match=f"line 3: '{cell}'"):
        column("30/01/2005", cell, "31/01/2005").dates("v", "data.time")


@pytest.mark.parametrize("date_format", ["%d/%m", "%Y %Q", "%Y%Y"])
def test_bad_date_format(column, date_format):
    with pytest.raises(InputError, match=r"data\.date_format"):
        column("01/02", date_format=date_format).dates("v", "k")


def test_plain_numbers_are_not_dates(column):
    assert not column("1", "2.5", "1998").holds_dates("v", "k")


def test_one_slip_does_not_turn_dotted_dates_month_first(column):
    with pytest.raises(InputError, match=r"line 3.*date_format"):
        column("01.02.2005", "01.13.2005", "01.03.2005").dates("v", "data.time")
