"""Telling vector formats by their content, and gathering the files of one.

GDAL is shown only these files, under plain names. So it never picks a driver that follows links.
"""

import io
import json
import re
import struct
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import Any

from sthpc.io.memory import require_memory
from sthpc.io.source import Source
from sthpc.io.text import decode, read_bytes

Files = dict[str, bytes]  # contents by name

_SIGNATURES = {
    ".gpkg": rb"(?s)SQLite format 3\x00.{52}GP",
    ".shp": rb"\x00\x00\x27\x0a\x00",
    ".fgb": rb"fgb\x03fgb[\x00-\x09]",
    ".geojson": rb'(\xef\xbb\xbf)?\s*\{\s*"',
}
_GEOJSON_TYPE = re.compile(
    rb'"type"\s*:\s*"(Feature|(Multi)?(Point|LineString|Polygon)|(Feature|Geometry)Collection)"'
)
_NEEDED_SIDECARS = ".shx", ".dbf"
_SIDECARS = *_NEEDED_SIDECARS, ".prj", ".cpg"
_MEMORY_PER_BYTE = 8


def vector_files(path: Path, raw: bytes, source: Source) -> Files | None:
    """The files of the data at `path`, whose content is `raw`. None if it is of no such format."""
    if raw.startswith(b"PK\x03\x04"):
        return _zipped(raw, source)
    suffix = _suffix_for(raw)
    if suffix == ".shp":
        parts = {file.suffix.lower(): read_bytes(file) for file in sidecars(path)}
        return _shapefile(path.stem, parts | {suffix: raw}, source)
    if suffix is None:
        return None
    files = _single_file(path.stem, suffix, raw, source)
    if suffix == ".gpkg" and (logs := sidecars(path)):
        files["data.gpkg-wal"] = read_bytes(logs[0])
    return files


def sidecars(path: Path) -> list[Path]:
    """The files beside this one that hold part of its data."""
    if path.suffix.lower() == ".shp":
        spellings = [(suffix, suffix.upper()) for suffix in _SIDECARS]
        found = ([*filter(Path.is_file, map(path.with_suffix, pair))] for pair in spellings)
        return [files[0] for files in found if files]
    # While a GIS has a GeoPackage open, the latest edits are in SQLite's log.
    log = Path(f"{path}-wal")
    return [log] if path.suffix.lower() == ".gpkg" and log.is_file() and log.stat().st_size else []


def _suffix_for(raw: bytes) -> str | None:
    suffix = next((name for name, start in _SIGNATURES.items() if re.match(start, raw)), None)
    return None if suffix == ".geojson" and not _GEOJSON_TYPE.search(raw) else suffix


def _single_file(stem: str, suffix: str, raw: bytes, source: Source) -> Files:
    if suffix == ".geojson":  # its layer may be named after the file
        return {_plain(stem) + suffix: _checked_geojson(raw, source)}
    return {f"data{suffix}": raw}


def _plain(stem: str) -> str:
    return re.sub(r"[^\w .()-]|^\.", "_", stem) or "_"


def _shapefile(stem: str, parts: Files, source: Source) -> Files:
    for suffix in _NEEDED_SIDECARS:
        if suffix not in parts:
            raise source.error(
                f"a shapefile is several files, and {stem}{suffix} is missing. Put it beside "
                f"{stem}.shp."
            )
    for suffix in (".shp", *_NEEDED_SIDECARS):
        if not _is_whole(suffix, parts[suffix]):
            raise source.error(f"{stem}{suffix} is damaged or cut short. Copy or save it again.")
    return {_plain(stem) + suffix: content for suffix, content in parts.items()}


def _is_whole(suffix: str, content: bytes) -> bool:
    """By the length in its header. GDAL would read what is lost as gaps."""
    if len(content) < 32:
        return False
    if suffix == ".dbf":
        rows, header_size, row_size = struct.unpack_from("<IHH", content, 4)
        return len(content) >= header_size + rows * row_size
    (words,) = struct.unpack_from(">I", content, 24)
    return _suffix_for(content) == ".shp" and len(content) >= 2 * words


def _zipped(raw: bytes, source: Source) -> Files | None:
    """Its shapefiles, each a layer; or else its one file of another format."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(raw))
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return None
    members = {
        name: member
        for member in archive.infolist()
        if not (name := PurePosixPath(member.filename.replace("\\", "/"))).name.startswith("._")
        and name.suffix.lower() in (*_SIGNATURES, *_SIDECARS)
    }
    require_memory(source.path, _MEMORY_PER_BYTE * sum(m.file_size for m in members.values()))
    try:
        contents = {name: archive.read(member) for name, member in members.items()}
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError):
        raise source.error(
            "this zip archive is damaged or needs a password. Unpack it, or copy it again."
        ) from None

    mains = [name for name in contents if name.suffix.lower() in _SIGNATURES]
    if all(name.suffix.lower() == ".shp" for name in mains):
        return _zipped_shapefiles(mains, contents, source) or None
    suffix = _suffix_for(contents[mains[0]])
    if len(mains) > 1 or suffix in (None, ".shp"):
        return None
    return _single_file(mains[0].stem, str(suffix), contents[mains[0]], source)


def _zipped_shapefiles(
    mains: list[PurePosixPath], contents: dict[PurePosixPath, bytes], source: Source
) -> Files:
    if len({_plain(main.stem) for main in mains}) < len(mains):
        raise source.error("this archive has shapefiles of one name. Unpack it, and name one.")
    files: Files = {}
    for main in mains:
        parts = {
            name.suffix.lower(): content
            for name, content in contents.items()
            if name.with_suffix("") == main.with_suffix("")
        }
        files |= _shapefile(main.stem, parts, source)
    return files


def _checked_geojson(raw: bytes, source: Source) -> bytes:
    """As UTF-8. The format's first version lets a CRS be a link, which GDAL would fetch."""

    def kind_of(members: list[tuple[str, Any]]) -> str:
        """Each object is reduced to its type, so that the document takes no memory."""
        for name, value in members:
            if name.lower() == "crs" and re.match("(?i){(link|url)", str(value)):
                raise source.error(
                    "its CRS is a link, and only local files are opened. Remove the member "
                    '"crs", or save the file again from a GIS.'
                )
        kinds = (str(value) for name, value in members if name.lower() == "type")
        return "{" + max(kinds, key=lambda kind: kind[:3].lower() in ("lin", "url"), default="")

    text = decode(raw, Path(source.path), source.options.encoding, source.setting("encoding"))
    try:
        json.loads(text, object_pairs_hook=kind_of, strict=False)
    except json.JSONDecodeError as error:
        raise source.error(
            f"this GeoJSON is damaged or cut short ({error.msg}). Save it again as one "
            "FeatureCollection.",
            error.lineno,
        ) from None
    except RecursionError:
        raise source.error("this JSON is nested too deeply for GeoJSON. Save it again.") from None
    return text.encode(errors="replace")
