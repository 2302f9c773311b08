import bz2
import gzip
import lzma

import pytest

from sthpc.errors import InputError, SthpcWarning
from sthpc.io import memory

XYZ = ("x", "y", "z")
CLEAN = "x,y,z\n10,20,1.5\n11,21,-2.25\n"
VALUES = [[10, 11], [20, 21], [1.5, -2.25]]


def xyz(table):
    return [table.numbers(name, f"data.{name}").tolist() for name in XYZ]


SAME_TABLE = {
    "clean": (CLEAN, [2, 3]),
    "gzip": (gzip.compress(CLEAN.encode()), [2, 3]),
    "bzip2": (bz2.compress(CLEAN.encode()), [2, 3]),
    "xz": (lzma.compress(CLEAN.encode()), [2, 3]),
    "unicode text": (CLEAN.replace(",", "\t").encode("utf-16"), [2, 3]),
    "CR": (CLEAN.replace("\n", "\r"), [2, 3]),
    "CR LF": (CLEAN.replace("\n", "\r\n"), [2, 3]),
    "semicolons": ("x;y;z\n10;20;1,5\n11;21;-2,25", [2, 3]),
    "sep line": ("sep=;\nx;y;z\n10;20;1,5\n11;21;-2,25", [3, 4]),
    "quoted commas": ('x,y,z\n10,20,"1,5"\n11,21,"-2,25"', [2, 3]),
    "loose names": (" X , Y , Z \n10, 20, 1.5\n11, 21, -2.25", [2, 3]),
    "title": ("Survey of 2020,,\n\n" + CLEAN, [4, 5]),
    "title with a quote": ('"Big" survey\n' + CLEAN, [3, 4]),
    "metadata": ("Site,Meuse\nYear,2020\nDepth,3\nRuns,4\n" + CLEAN, [6, 7]),
    "group names": ("Place,,Value\n" + CLEAN, [3, 4]),
    "units": ("x,y,z\nm,m,mg/kg\n10,20,1.5\n11,21,-2.25", [3, 4]),
    "empty rows": ("x,y,z\n\n10,20,1.5\n,,\n  \n11,21,-2.25\n,,\n", [3, 6]),
    "comments": ('# a "note\nx,y,z\n10,20,1.5\n#9,9,9\n11,21,-2.25', [3, 5]),
    "commented header": ("# survey\n# y x z\n20 10 1.5\n21 11 -2.25", [3, 4]),
    "trailing delimiter": ("x,y,z,\n10,20,1.5,\n11,21,-2.25,", [2, 3]),
    "trailing in rows": ("x,y,z\n10,20,1.5,\n11,21,-2.25,", [2, 3]),
    "trailing in header": ("x,y,z,\n10,20,1.5\n11,21,-2.25", [2, 3]),
    "write.csv": ('"","x","y","z"\n"1",10,20,1.5\n"2",11,21,-2.25', [2, 3]),
    "write.table": ('"x" "y" "z"\n"a 1" 10 20 1.5\n"b 2" 11 21 -2.25', [2, 3]),
    "write.table bare": ("x\ty\tz\n1\t10\t20\t1.5\n2\t11\t21\t-2.25", [2, 3]),
    "line break in a cell": ('n,x,y,z\n"a\nb, c",10,20,1.5\nd,11,21,-2.25', [2, 4]),
    "tabs and spaces": ("n\tx\ty\tz\n1 Elm\t10\t20\t1.5\n2 Oak\t11\t21\t-2.25", [2, 3]),
    "markdown": ("|x|y|z|\n|---|---|---|\n|10|20|1.5|\n|11|21|-2.25|", [3, 4]),
    "no header": ("10 20 1.5\n11 21 -2.25\n", [1, 2]),
    "no header, aligned": ("  10\t\t20   1.5 # first\n  11 21\t-2.25  \n", [1, 2]),
    "no header, commas": ("10,20,1.5\n11,21,-2.25", [1, 2]),
    "no header, decimal commas": ("10,0 20,0 1,5\n11,0 21,0 -2,25", [1, 2]),
    "no header, title": ("Rainfall\n10 20 1.5\n11 21 -2.25", [2, 3]),
}


@pytest.mark.parametrize("expected", [XYZ, ()], ids=["hinted", "unhinted"])
@pytest.mark.parametrize(("content", "lines"), SAME_TABLE.values(), ids=SAME_TABLE)
def test_same_table_however_it_was_saved(read, content, lines, expected):
    table = read(content, expected)
    assert xyz(table) == VALUES
    assert table.rows.tolist() == lines


def test_headerless_names(read):
    table = read("# Rain in the north\n6.105 1.772 29.550 7\n", XYZ)
    assert (table.columns, table.has_header) == (("x", "y", "z", "column4"), False)
    assert xyz(table) == [[6.105], [1.772], [29.55]]


def test_rows_of_missing_values_are_neither_header_nor_footer(read):
    table = read("site,x,y\nA,NA,NA\nB,1,2\nC,NA,NA\n")
    assert table.labels("site", "k").tolist() == ["A", "B", "C"]
    assert read("NA NA NA\n1 2 3\n").columns == XYZ


def test_long_preamble(read):
    preamble = "".join(f"# setting {number}, 7\n" for number in range(300))
    assert xyz(read(preamble + CLEAN, XYZ)) == VALUES


@pytest.mark.parametrize("corner", ["site", ""])
def test_sites_with_numbers_for_names(read, corner):
    table = read(f"{corner},101,102\n101,0,1\n102,0.5,0\n")
    assert table.columns == (corner, "101", "102")
    assert table.labels(corner, "weights.paths").tolist() == ["101", "102"]
    assert table.numbers("101", "weights.paths").tolist() == [0, 0.5]


def test_wide_table_with_numbers_for_names(read):
    table = read("date,101,102\n2020-01-01,1,2\n2020-01-02,3,4\n", ["date"])
    assert table.columns == ("date", "101", "102")
    assert read("site,1998,1999\nA,1,2\nB,3,4\n", ["site"]).columns == ("site", "1998", "1999")


def test_settings_override_detection(read):
    table = read("1:2:3\n7:8:9\n10:20:30\n", delimiter=":", header_row=2)
    assert table.numbers("8", "data.value").tolist() == [20]
    assert read("a,b,c\nd,1,2\n", header_row=0).labels("x", "data.site").tolist() == ["a", "d"]


@pytest.mark.parametrize("footer", ["Total,21,41,-0.75", "Source: the agency", "Printed:,2020,,"])
def test_footers_are_left_out_aloud(read, footer):
    with pytest.warns(SthpcWarning, match="line 4.*footer"):
        table = read(f"n,x,y,z\na,10,20,1.5\nb,11,21,-2.25\n{footer}\n", XYZ)
    assert xyz(table) == VALUES


def test_labels_stay_as_written(read):
    sites = ["007", "NA", "", "St. Mary's", "SUM"]
    table = read("site,x,y\n" + "".join(f" {site} ,1,2\n" for site in sites))
    assert table.labels("site", "data.site").tolist() == sites


def test_hash_can_start_a_label(read):
    assert read("site,x,y\n#1,1,2\n#2,3,4\n").labels("site", "k").tolist() == ["#1", "#2"]
    assert read("x,y\n#N/A,2\n3,4\n").numbers("y", "k").tolist() == [2, 4]
    with pytest.warns(SthpcWarning, match="line 3.*comments"):
        assert len(read("site,x,y\nA,1,2\n#B,3,4\nC,5,6\n")) == 2


def test_names_match_exactly_first(read):
    table = read("Zinc,zinc,Soil type,n,n\n1,2,3,4,5\n")
    assert [table.numbers(name, "k")[0] for name in ("Zinc", "zinc", "soil_TYPE")] == [1, 2, 3]
    assert not table.has("lead")
    with pytest.raises(InputError, match="columns 4 and 5"):
        table.numbers("n", "data.value")
    with pytest.raises(InputError, match=r"data\.value.*'n'\. Did you mean 'Soil type'"):
        table.numbers("soiltype", "data.value")


REFUSED = {
    "empty": (b"", "is empty"),
    "only a mark": (b"\xef\xbb\xbf\n", "is empty"),
    "only delimiters": (",,\n,,\n", "no rows of data"),
    "only a header": ("x,y,z\n", "no rows of data"),
    "cut gzip": (gzip.compress(CLEAN.encode())[:-9], "cut short"),
    "xls": (b"\xd0\xcf\x11\xe0" + bytes(99), "old-style"),
    "junk": (bytes(range(256)) * 4, "binary"),
    "web page": ("<!DOCTYPE html><p>Sign in", "web page"),
    "short row": (CLEAN + "12,22\n", "line 4: this row has 2 cells"),
    "long row": (CLEAN + "12,22,3,5\n", "line 4: this row has 4 cells"),
    "bare decimal commas": ("x,y,z\n1,20,1,5\n2,21,2,25\n", "line 2: this row has 4 cells"),
    "short first row": ("1 2\n3 4 5\n6 7 8\n", "line 1: this row has 2 cells"),
    "bad first row": ("1 2 oops\n3 4 5\n6 7 8\n", "line 1: 'oops'"),
    "bad first cell": ("l0 2 3\n3 4 5\n6 7 8\n", "l0"),
    "bad first value": ("x,y,z\n1,2,oops\n3,4,5\n6,7,8\n", "line 2: 'oops'"),
    "bad last value": (CLEAN + "oops,2,3\n", "line 4: 'oops'"),
    "open quote": ('x,y,z\n1,2,3\n4,"5,6\n7,8,9\n', "line 3: a quote"),
}


@pytest.mark.parametrize(("content", "message"), REFUSED.values(), ids=REFUSED)
def test_refusals_name_the_file_and_the_cause(read, content, message):
    with pytest.raises(InputError, match=rf"input\.dat.*{message}"):
        xyz(read(content, XYZ))


@pytest.mark.parametrize(
    ("setting", "value"),
    [("delimiter", "tab"), ("decimal", ";"), ("header_row", -1), ("header_row", 9)],
)
def test_bad_settings(read, setting, value):
    with pytest.raises(InputError, match=rf"data\.{setting}"):
        read(CLEAN, **{setting: value})


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_too_large_for_memory(read, monkeypatch, pack):
    monkeypatch.setattr(memory, "available_memory", lambda: 100_000)
    with pytest.raises(InputError, match="too large"):
        read(pack(CLEAN.encode() * 2000))


def test_a_labelled_first_row_of_words_is_not_dropped_in_silence(read):
    with pytest.warns(SthpcWarning, match="line 2 holds no numbers"):
        read("site,x,y,z\nA,n.d.,n.d.,n.d.\nB,1,2,3\nC,4,5,6\n", ["x", "y", "z"])
