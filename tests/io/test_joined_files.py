import io

import pandas as pd
import pytest

from sthpc.errors import InputError, SthpcWarning

XYZ = ("x", "y", "z")
FIRST = "10,20,1.5\n11,21,-2.25\n"
SECOND = "12,22,7.5\n13,25,0.25\n"
VALUES = [1.5, -2.25, 7.5, 0.25]
TOPS = {
    "plain": ("x,y,z\n", "x,y,z\n"),
    "respelled": ("x,y,z\n", ' X ,"Y",Z,\n'),
    "byte-order marks": ('\ufeff"x","y","z"\n', '\ufeff"x","y","z"\n'),
    "sep lines": ("\ufeffsep=,\nx,y,z\n", "\ufeffsep=,\nx,y,z\n"),
    "units": ("x,y,z\nm,m,mg/kg\n", "x,y,z\nm,m,mg/kg\n"),
    "titles": ("Survey of May\n\nx,y,z\n", "Survey of June\n\nx,y,z\n"),
    "metadata": ("Year,2020,\nSite,Meuse,\nx,y,z\n", "Year,2021,\nSite,Rhine,\nx,y,z\n"),
    "comments": ("\ufeff# May\n# x,y,z\n", "\ufeff# June\n# x,y,z\n"),
    "an empty file": ("x,y,z\nx,y,z\n", "x,y,z\nx,y,z\n"),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le"])
@pytest.mark.parametrize(("first", "second"), TOPS.values(), ids=TOPS)
def test_second_top_is_skipped(read, first, second, encoding):
    text = first + FIRST + second + SECOND
    table = read(text.encode(encoding), XYZ)
    assert table.numbers("z", "k").tolist() == VALUES
    assert table.rows[-1] == text.count("\n")


def test_each_file_may_have_a_footer(read):
    files = [f"x,y,z\n{rows}Source: the agency\n" for rows in (FIRST, SECOND)]
    with pytest.warns(SthpcWarning, match="line [48].*footer"):
        assert read("".join(files), XYZ).numbers("z", "k").tolist() == VALUES


def test_sites_with_numbers_for_names(read):
    table = read("t,101,102\n1,5,6\nt,101,102\n2,7,8\n", ["t"])
    assert table.numbers("102", "k").tolist() == [6, 8]


def test_in_a_sheet_and_in_parquet(read):
    frame = pd.read_csv(io.StringIO(f"x,y,z\n{FIRST}x,y,z\n{SECOND}"))
    book = io.BytesIO()
    frame.to_excel(book, index=False)
    for content in (book.getvalue(), frame.to_parquet()):
        assert read(content, XYZ).numbers("z", "k").tolist() == VALUES


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"x,y,z\n{FIRST}y,x,z\n{SECOND}", "line 4: .* another order: 'y', 'x', 'z'"),
        (f"# x,y,z\n{FIRST}# y,x,z\n{SECOND}", "line 4: .* another order"),
        (f"x,y,z\n{FIRST}x,y,lead\n{SECOND}", "line 4: .* other columns"),
        ("x,y,z\n" + FIRST + "x,y,z,q\n" + "1,2,3,4\n" * 9, "line 4: .* other columns"),
        (f"x,y,z\n{FIRST.strip()}x,y,z\n{SECOND}", "line 3: .* without a line break"),
        (f"x,y,z\n{FIRST}east,north,lead\n{SECOND}", "line 4: .* looks like a header"),
    ],
)
def test_files_that_do_not_fit_together(read, text, message):
    with pytest.raises(InputError, match=message) as refusal:
        read(text, XYZ).numbers("z", "data.value")
    assert "data.missing" not in str(refusal.value)


@pytest.mark.parametrize(
    "first",
    [f"x,y,lead\n{FIRST}", f"e,n,lead\n{FIRST * 2}", f"x,y,z\n{FIRST * 2}".replace(",", ";")],
)
def test_a_first_file_that_is_unlike_the_second_is_not_skipped_in_silence(read, first):
    with pytest.warns(SthpcWarning, match="line 1: .* seems to head another table"):
        table = read(f"{first}x,y,z\n{SECOND * 9}", XYZ)
    assert table.numbers("z", "k").tolist() == VALUES[2:] * 9
