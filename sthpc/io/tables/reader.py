"""One reader for every kind of table. The content, not the suffix, tells the format."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from sthpc.io.memory import require_memory
from sthpc.io.source import CensoredCounter, Source, TableFormat
from sthpc.io.tables.delimited import read_delimited, split_lines
from sthpc.io.tables.gslib import gslib_names, read_gslib
from sthpc.io.tables.table import Table
from sthpc.io.text import decode_or_guess, file_errors, read_bytes
from sthpc.io.vectors.formats import vector_files

_MEMORY_PER_BYTE = 8  # at the peak, the lines, the cells and their offsets all exist
_BLOCK_SIZE = 2**24
_COMPRESSIONS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh[1-9]1AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old-style (xls) or password-protected Excel file",
    b"%PDF": "a PDF document",
    b"ARROW1": "an Arrow or Feather file",
    b"SQLite format": "an SQLite database that is no GeoPackage",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|table|\?xml)": "a web page or XML",
    rb"\s*<(OGR)?VRTData": "a virtual dataset of GDAL, which only points to others",
    rb"II[*+]\x00|MM\x00[*+]": "a TIFF image",
    rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"': "JSON, but not GeoJSON",
}


def read_table(
    path: Path,
    options: TableFormat,
    section: str,
    expected: Sequence[str] = (),
    counter: CensoredCounter | None = None,
) -> Table:
    """Read the table that `section` of a job describes.

    `expected` names columns that the job will ask for. They help to find the header and the sheet.
    """
    source = Source(path, options, section, censored_counter=counter)
    source.check_options()
    try:
        return _read(path, source, expected)
    except MemoryError:  # tiny cells take more memory than a file's size suggests
        raise source.error(
            "reading it used up the memory. Keep only the rows and columns that the job uses, or "
            "use a machine with more memory."
        ) from None


def _read(path: Path, source: Source, expected: Sequence[str]) -> Table:
    with file_errors(path):
        if path.is_file():
            require_memory(path, path.stat().st_size * _MEMORY_PER_BYTE)
    raw = _decompressed(read_bytes(path), source)

    if files := vector_files(path, raw, source):
        from sthpc.io.vectors.features import read_features

        return read_features(files, source)
    # The inputs of STARIMA only inherit the layer of [data].
    if source.options.layer and not source.section.startswith("inputs."):
        raise source.error(f"this format has no layers. Remove {source.setting('layer')}.")
    if re.match(b"\x89HDF|CDF[\x01\x02\x05]", raw):
        from sthpc.io.tables.stations import read_stations

        return read_stations(raw, source)
    if raw.startswith(b"PAR1\x15") or (raw.startswith(b"PAR1") and raw.endswith(b"PAR1")):
        from sthpc.io.tables.parquet import read_parquet

        return read_parquet(raw, source)
    if raw.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        from sthpc.io.tables.workbook import read_workbook

        _check_is_workbook(raw, source)
        return read_workbook(raw, source, expected)
    for signature, description in _OTHER_FORMATS.items():
        if re.match(signature, raw):
            raise source.error(
                f"this is {description}. Save it as CSV, xlsx, Parquet or a GeoPackage."
            )

    text, guessed = decode_or_guess(raw, path, source.options.encoding, source.setting("encoding"))
    if not text or text.isspace():
        raise source.error("the file is empty. Check that it was saved or copied completely.")
    del raw
    lines = split_lines(text)
    del text
    source = replace(source, encoding_is_guessed=guessed)
    if source.options.header_row is None and (names := gslib_names(lines)):
        return read_gslib(lines, names, source)
    return read_delimited(lines, source, expected)


def _decompressed(raw: bytes, source: Source) -> bytes:
    opener = next((way for start, way in _COMPRESSIONS.items() if re.match(start, raw)), None)
    if opener is None:
        return raw
    content = io.BytesIO()
    try:
        with opener(io.BytesIO(raw)) as stream:
            while content.write(stream.read(_BLOCK_SIZE)):
                require_memory(source.path, content.tell() * _MEMORY_PER_BYTE)
    except (EOFError, OSError, zlib.error, lzma.LZMAError):
        raise source.error(
            "this compressed file is damaged or cut short. Copy or download it again."
        ) from None
    return content.getvalue()


def _check_is_workbook(raw: bytes, source: Source) -> None:
    try:
        members = zipfile.ZipFile(io.BytesIO(raw)).infolist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        raise source.error(
            "this workbook or zip archive is damaged or cut short. Copy or save it again."
        ) from None
    if not any(re.fullmatch(r"xl/workbook\w*\.xml", member.filename) for member in members):
        raise source.error(
            "this is a zip archive with no shapefile, or a spreadsheet other than xlsx. Unpack it, "
            "or save the table as CSV or xlsx."
        )
    require_memory(source.path, 4 * sum(member.file_size for member in members))
