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
