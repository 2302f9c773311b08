import tomllib
from pathlib import Path

import pytest

from sthpc.errors import InputError, SthpcWarning
from sthpc.io.text import decode, read_bytes

JOB = Path("job.toml")


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_job_files_saved_on_windows(encoding):
    raw = 'value = "Höhe"\r\n'.encode(encoding)
    assert tomllib.loads(decode(raw, JOB)) == {"value": "Höhe"}


def test_one_legacy_byte_leaves_the_rest_intact():
    assert decode("Zürich ".encode() + "Genève".encode("cp1252"), JOB) == "Zürich Genève"


def test_wrong_encoding_names_the_line_and_the_setting():
    with pytest.raises(InputError, match=r"line 2: this is not utf-8.*data\.encoding"):
        decode(b"a\n\xe9\n", JOB, "utf-8", "data.encoding")


@pytest.mark.parametrize("encoding", ["klingon", "base64"])
def test_unknown_encoding(encoding):
    with pytest.raises(InputError, match="not a known text encoding"):
        decode(b"a", JOB, encoding, "data.encoding")


def test_paths_that_cannot_be_read(tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"absent\.csv does not exist"):
        read_bytes(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="is a directory"):
        read_bytes(tmp_path)

    def deny(path):
        raise PermissionError

    monkeypatch.setattr(Path, "read_bytes", deny)  # file modes do not stop root
    with pytest.raises(InputError, match="permission denied"):
        read_bytes(Path(__file__))


def test_guessed_encoding_matters_only_for_the_columns_asked_for(read):
    raw = "site,z\nМосква,1.5\n".encode("cp1251")  # noqa: RUF001
    assert read(raw).numbers("z", "data.value").tolist() == [1.5]
    with pytest.raises(InputError, match=r"line 2.*data\.encoding"):
        read(raw).labels("site", "data.site")
    assert read(raw, encoding="cp1251").labels("site", "data.site").tolist() == ["Москва"]


def test_western_labels_are_read_with_a_warning(read):
    table = read("site,Höhe\nZürich,408\n".encode("cp1252"))
    assert table.numbers("höhe", "data.value").tolist() == [408]
    with pytest.warns(SthpcWarning, match="Windows-1252"):
        assert table.labels("site", "data.site").tolist() == ["Zürich"]
