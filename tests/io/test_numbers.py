import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sthpc.errors import InputError


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["+1", ".5", "5.", "1E3", "1.5D-02"], [1, 0.5, 5, 1000, 0.015]),
        (["\u22121.5", "\u00a02\u00a0", "\uff11\uff12"], [-1.5, 2, 12]),
        (["1,234", "1,234.5"], [1234, 1234.5]),
        (["1.234", "1.234,5"], [1234, 1234.5]),
        (["1,234", "0,125"], [1.234, 0.125]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["1.234", "5000"], [1.234, 5000]),
        (["1\u202f234,5", "1'234"], [1234.5, 1234]),
        (["1.234"] * 1500 + ["0.5"], [1.234] * 1500 + [0.5]),
        (["1", "", "NA", "n/a", "NaN", "#N/A", "-", "."], [1] + [np.nan] * 7),
    ],
)
def test_spellings(column, cells, values):
    assert_array_equal(column(*cells).numbers("v", "data.value"), values)


@pytest.mark.parametrize(
    ("cell", "point", "comma"), [("1.234", 1.234, 1234), ("1,234", 1234, 1.234)]
)
def test_ambiguous_marks(read, column, cell, point, comma):
    with pytest.raises(InputError, match=r"line 2.*ambiguous.*data\.decimal"):
        column(cell).numbers("v", "data.value")
    assert column(cell, decimal=".").numbers("v", "k")[0] == point
    assert column(cell, decimal=",").numbers("v", "k")[0] == comma
    assert read(f"v;w\n{cell};0.5").numbers("v", "k")[0] == point
    assert read(f"v;w\n{cell};0,5").numbers("v", "k")[0] == comma


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("<0.5", "a limit"),
        ("-Inf", "not a finite"),
        ("1e999", "too large"),
        ("2,5", "decimal mark"),
        ("10²", "not a number"),
        ("1 2", "not a number"),
        ("12 mm", "not a number"),
        ("ND", r"data\.missing"),
    ],
)
def test_refusals(column, cell, cause):
    with pytest.raises(
        InputError, match=rf"line 3: '{cell}' in column 'v' \(data\.value\).*{cause}"
    ):
        column("1.5", cell, "2.5").numbers("v", "data.value")


def test_declared_missing_values(column):
    table = column("1,5", "-9999", "-9999,00", "nd", "-99,9", missing=(-9999, "ND", "-99.9"))
    assert_array_equal(table.numbers("v", "k"), [1.5] + [np.nan] * 4)


def test_floats_are_correctly_rounded(column):
    random = np.random.default_rng(1)
    cells = [
        f"{a}.{b}e{c}" for a, b, c in random.integers([0, 0, -330], [2**62, 2**62, 280], (2000, 3))
    ]
    cells += ["9007199254740993", "9007199254740993.000000000000000000001"]
    assert column(*cells).numbers("v", "k").tolist() == [float(cell) for cell in cells]


def test_decimals_keep_every_digit(column):
    table = column("1.000,12345678901234567890123", "NA", "-9", missing=(-9,))
    assert table.decimals("v", "k").tolist() == ["1000.12345678901234567890123", "", ""]


@pytest.mark.parametrize(
    ("rule", "values"),
    [("half", [0.25, 0.25, 500, 0.005]), ("limit", [0.5, 0.5, 1000, 0.01]), ("drop", [np.nan] * 4)],
)
def test_censored_values(column, rule, values):
    table = column("<0,5", "≤ 0,5", "<=1.000", "< 1E-2", "2", "NA", "<NA>", censored=rule)
    assert_array_equal(table.numbers("v", "data.value"), [*values, 2, np.nan, np.nan])


def test_half_a_limit_keeps_every_digit(column):
    table = column("<0." + "3" * 60, censored="half")
    assert table.decimals("v", "data.value")[0] == "0.1" + "6" * 59 + "5"


def test_censored_values_with_no_limit_can_be_dropped(column):
    table = column("<LOD", "n.d.", "BDL", "2", censored="drop")
    assert_array_equal(table.numbers("v", "data.value"), [np.nan] * 3 + [2])


@pytest.mark.parametrize(
    ("cell", "rule", "key", "cause"),
    [
        ("<0.5", None, "data.value", r'data\.censored to "half"'),
        ("<LOD", "half", "data.value", "does not give it"),
        ("<0", "half", "data.value", "0 or less"),
        ("<0.5 ppm", "half", "data.value", "no unit"),
        (">100", "drop", "data.value", "above a limit"),
        ("<0.5", "half", "data.x", "not a coordinate"),
        ("<0.5", "half", "data.time", "not a number"),
        ("12 mg/m3", None, "data.value", "has a unit"),
        ("12%", None, "data.value", "has a unit"),
        ("1O.5", None, "data.value", "Correct it"),
        ("2020-01-31", None, "data.value", "Correct it"),
        ("trace", None, "data.value", "amount"),
        ("V", None, "data.value", "header"),
    ],
)
def test_what_is_no_gap_is_not_offered_as_one(column, cell, rule, key, cause):
    with pytest.raises(InputError, match=f"line 3.*{cause}") as refusal:
        column("1.5", cell, "2.5", censored=rule).numbers("v", key)
    assert "data.missing" not in str(refusal.value)


def test_a_column_of_words_is_not_offered_as_gaps(column):
    table = column("clay", "sand", "clay")
    for convert in (table.numbers, table.dates):
        with pytest.raises(
            InputError, match=r"holds words\. Check that data\.value names"
        ) as refusal:
            convert("v", "data.value")
        assert "data.missing" not in str(refusal.value)


@pytest.mark.parametrize("cell", ["no data", "***", "M"])
def test_what_may_be_a_gap_is_offered_as_one(column, cell):
    with pytest.raises(InputError, match=r"add .* to data\.missing"):
        column("1.5", cell, cell, cell).numbers("v", "data.value")
