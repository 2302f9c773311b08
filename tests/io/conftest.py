import pytest

from sthpc.io.source import TableFormat
from sthpc.io.tables.reader import read_table


@pytest.fixture
def read(tmp_path):
    """Save text or bytes under a name that tells nothing, and read them as a table."""

    def read(content, expected=(), **options):
        path = tmp_path / "input.dat"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, TableFormat(**options), "data", expected)

    return read


@pytest.fixture
def column(read):
    """A table whose column `v` holds the given cells, from line 2."""

    def column(*cells, **options):
        rows = "".join(f"{number};{cell}\n" for number, cell in enumerate(cells))
        return read("id;v\n" + rows, ["id", "v"], **options)

    return column
