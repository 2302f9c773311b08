"""Any input gives a result or an InputError, and what is written reads back the same.

For a longer search: STHPC_FUZZ_EXAMPLES=5000 pytest tests/io/test_fuzz.py
"""

import csv
import gzip
import io
import json
import os
from contextlib import suppress
from datetime import datetime
from decimal import Decimal

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sthpc.errors import InputError
from sthpc.io.gal import read_gal
from sthpc.jobfile.reading import apply_assignment, read_job_file

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("STHPC_FUZZ_EXAMPLES", 120)),
    suppress_health_check=list(HealthCheck),
)
any_warning = pytest.mark.filterwarnings("ignore::sthpc.errors.SthpcWarning")


def strung(*pieces, most=12):
    """Text made of these pieces, which reaches far more of a reader than random letters do."""
    return st.lists(st.sampled_from(pieces), max_size=most).map("".join)


CELLS = strung(
    *"0159.,-+eD <>≤°'\":/TNSW#=%\u2212\u0663²\uff11\xa0\0",
    *("x", "y", "NA", "nd", "Total", "1e308", "9" * 25, "2020", "-01-31", "Jan", "12:30", "pm"),
    most=5,
)
LINES = strung(
    *'xyz0123 ,,;|.\t\n\n\n\r"#-/:é\0\ufeff',
    *("x,y,z\n", "1,2,3\n", "y,x,z\n", "4,5.5,6\n" * 4, "sep=", "Total", "m,m,%\n", "```"),
    most=25,
)
TABLES = st.lists(st.lists(CELLS, min_size=3, max_size=3).map(";".join), min_size=1, max_size=8)
SIGNATURES = [
    b"",
    b"\xef\xbb\xbf",
    b"\xff\xfe",
    b"\x1f\x8b",
    b"PAR1\x15",
    b"PK\x03\x04",
    b"\xfd7zXZ",
]
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "delimiter": st.sampled_from([",", ";", " ", "whitespace", "#", "\\", "é", "1"]),
        "header_row": st.sampled_from([0, 1, 2, 10**30]),
        "decimal": st.sampled_from(".,"),
        "encoding": st.sampled_from(["utf-16", "cp1251", "utf-7", "hex"]),
        "censored": st.sampled_from(["half", "limit", "drop"]),
        "missing": st.tuples(CELLS | st.floats(-9, 9)),
        "date_format": strung("%Y", "%d", "%m", "%H", "%z", "%", "-", "excel", most=3),
    },
)
FLOATS = st.floats(allow_nan=False, allow_infinity=False)


def read_everything(read, content, expected, options):
    with suppress(InputError):
        table = read(content, expected, **options)
        for name in table.columns[:4]:
            for convert in (table.labels, table.numbers, table.decimals, table.dates):
                for key in ("data.value", "data.x"):
                    with suppress(InputError):
                        assert len(convert(name, key)) == len(table) > 0
            with suppress(InputError):
                table.holds_dates(name, "data.time")


@seeded
@any_warning
@given(st.sampled_from(SIGNATURES), st.binary(max_size=60), OPTIONS)
def test_any_bytes(read, signature, content, options):
    read_everything(read, signature + content, (), options)


@seeded
@any_warning
@given(LINES, st.sampled_from([(), ("x", "y", "z")]), OPTIONS | st.just({}))
def test_any_layout(read, text, expected, options):
    read_everything(read, text, expected, options)


@seeded
@any_warning
@given(TABLES, OPTIONS)
def test_any_cells(read, rows, options):
    options |= {"delimiter": ";", "header_row": 1, "encoding": None}
    read_everything(read, "\n".join(["x;y;z", *rows]), (), options)


@seeded
@given(
    rows=st.lists(
        st.tuples(st.from_regex(r'[A-D][a-d1é ,;"\n]{0,6}[a-d]', fullmatch=True), FLOATS, FLOATS),
        min_size=1,
        max_size=4,
    ),
    delimiter=st.sampled_from(",;\t|"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
    line_end=st.sampled_from(["\n", "\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    title=st.sampled_from(["", "Survey of 2020\n", "# notes, 1\n\n"]),
    copies=st.integers(1, 2),
    pack=st.sampled_from([bytes, gzip.compress]),
)
def test_tables_come_back(read, rows, delimiter, quoting, line_end, encoding, title, copies, pack):
    file = io.StringIO()
    writer = csv.writer(file, delimiter=delimiter, quoting=quoting, lineterminator=line_end)
    writer.writerows([("site", "y", "z"), *rows])
    content = pack((title + file.getvalue()).encode(encoding) * copies)
    table = read(content, ["site", "y", "z"], decimal=".")
    columns = table.labels("site", "k"), table.numbers("y", "data.y"), table.numbers("z", "k")
    assert list(zip(*columns, strict=True)) == rows * copies


@seeded
@given(
    st.lists(st.decimals(-(10**9), 10**9, places=2), min_size=1, max_size=4),
    st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), (" ", ","), ("'", ".")]),
)
def test_numbers_come_back(column, numbers, marks):
    regional = str.maketrans(dict(zip(",.", marks, strict=True)))
    table = column(*(f"{number:,f}".translate(regional) for number in numbers))
    assert list(map(Decimal, table.decimals("v", "data.value"))) == numbers


@seeded
@given(
    st.integers(0, 180 * 36_000),
    st.sampled_from("EW"),
    st.sampled_from(["{d}°{m}'{s}\"{h}", "{h} {d} {m:02} {s}", "{d:03}:{m}:{s} {h}"]),
)
def test_angles_come_back(column, tenths, hemisphere, layout):
    cell = layout.format(
        d=tenths // 36_000, m=tenths // 600 % 60, s=tenths % 600 / 10, h=hemisphere
    )
    sign = -1 if hemisphere == "W" else 1
    assert column(cell).numbers("v", "data.x")[0] == sign * tenths / 36_000


@seeded
@given(
    st.lists(st.datetimes(datetime(1600, 1, 1), datetime(2199, 1, 1)), min_size=1, max_size=4),
    st.sampled_from(["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d.%m.%Y", "%d %b %Y", "%B %d, %Y"]),
    st.sampled_from([" %H:%M:%S", "T%H:%M:%SZ", " %I:%M:%S %p"]),
)
def test_dates_come_back(column, moments, day, clock):
    table = column(*(moment.strftime(day + clock) for moment in moments))
    assert table.dates("v", "data.time").tolist() == [m.replace(microsecond=0) for m in moments]


@seeded
@given(st.binary(max_size=30) | strung(*"0012 \n\nab²\u0663-", "9" * 5000, most=20).map(str.encode))
def test_any_gal_file(tmp_path, content):
    (tmp_path / "links.gal").write_bytes(content)
    with suppress(InputError):
        assert all(isinstance(site, str) for site in read_gal(tmp_path / "links.gal"))


SITES = st.text("ab01é", min_size=1, max_size=3)


@seeded
@given(st.dictionaries(SITES, st.lists(SITES, unique=True)), st.sampled_from(["{}", "0 {} map id"]))
def test_gal_files_come_back(tmp_path, links, header):
    lines = [f"{site} {len(others)}\n{' '.join(others)}" for site, others in links.items()]
    (tmp_path / "links.gal").write_text("\n".join([header.format(len(links)), *lines]), "utf-8")
    assert read_gal(tmp_path / "links.gal") == links


TOML = strung(
    *"ab..==[]{},\"'\\#\n 01-_²\0\udc80",
    *("sweep.", "list.", "value=", "1e", "9" * 25, "9" * 5000, "nan", "2020-01-31", "\\uD800"),
)


@seeded
@given(TOML, TOML)
def test_any_setting(tmp_path, key, value):
    with suppress(InputError):
        assert apply_assignment({"a": 1, "list": [{}, 2]}, f"{key}={value}") is not None
    (tmp_path / "job.toml").write_text(f"a={value}\n{key}", "utf-8", "surrogateescape")
    with suppress(InputError):
        assert "a" in read_job_file(tmp_path / "job.toml")


@seeded
@given(
    st.recursive(
        st.booleans() | st.integers() | FLOATS | st.text("ab\"'\\[{#=.é\n"), st.lists, max_leaves=6
    )
)
def test_settings_come_back(value):
    document = {}
    apply_assignment(document, f"data.missing={json.dumps(value)}")
    assert document == {"data": {"missing": value}}
