"""Open a raster with GDAL only if it, and every file that it names, is on this machine.

GDAL follows names inside files, and some of its drivers are clients of web services. So each file
is looked at before GDAL is shown it, and only drivers that read their own files are used.
"""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from sthpc.errors import InputError
from sthpc.io.local import check_local
from sthpc.io.rasters.opening import WARNING_FILTERS
from sthpc.io.source import quoted
from sthpc.io.text import file_errors

_DRIVERS = (
    *("GTiff", "HFA", "AAIGrid", "AIG", "GRASSASCIIGrid", "ISG", "DTED", "SRTMHGT", "USGSDEM"),
    *("PNG", "JPEG", "JP2OpenJPEG", "GIF", "BMP", "WEBP", "PNM", "GRIB", "netCDF", "HDF5"),
    *("HDF5Image", "GPKG", "PCRaster", "ILWIS", "RST", "SAGA", "RRASTER", "GSAG", "GSBG", "GS7BG"),
    *("ERS", "GXF", "ZMap", "XYZ", "BT", "HF2", "GTX", "BYN", "LAN", "LCP", "RMF", "NWT_GRD"),
    *("NWT_GRC", "SIGDEM", "Terragen", "Leveller", "ENVI", "EHdr", "GenBin"),
)
_SETTINGS = {
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",  # a second lock on GDAL's network paths
    "GDAL_VRT_ENABLE_PYTHON": "NO",
    "GDAL_CACHEMAX": 2**25,  # bytes; by default, each process may take 5% of the memory
}
_HEAD = 4096
# The tags, attributes and keys of metadata under which GDAL looks for another file.
_NAMES_A_FILE = re.compile(r".*(filename(_\d+)?|dataset)|dempath", re.IGNORECASE)
_KEYS_OF_FILES = ("x_dataset", "y_dataset", "rpc_dem", "overview_file")
# GDAL opens these beside a raster, with any driver.
_COMPANIONS = (".ovr", ".msk")
# A viewer writes statistics and overviews to these. They leave the values as they are.
_OF_VIEWERS = (".ovr", ".aux.xml", ".aux", ".rrd")


@contextmanager
def open_image(path: Path) -> Iterator[Any]:
    """A file that `files_of` has passed. Faults in reading it become InputError."""
    import rasterio
    from rasterio.errors import RasterioError

    drivers = ["VRT"] if _is_vrt(path) else list(_DRIVERS)
    try:
        with rasterio.Env(**_SETTINGS):
            with WARNING_FILTERS, warnings.catch_warnings(action="ignore"):
                dataset = rasterio.io.DatasetReader(path.absolute(), driver=drivers)
            with dataset:
                yield dataset
    except RasterioError as error:
        raise InputError(
            f"{path} cannot be read as a raster ({error.__cause__ or error}). It may be damaged or "
            "cut short, or of a format that only points to data. Save it as a GeoTIFF."
        ) from error


def files_of(path: Path) -> list[Path]:
    """All that the raster's values come from. It is refused unless they are local."""
    checked: dict[Path, list[Path]] = {}
    _check(path, checked, ())
    files = dict.fromkeys(file for found in checked.values() for file in found)
    return [
        file for file in files if file.is_file() and not file.name.lower().endswith(_OF_VIEWERS)
    ]


def _check(path: Path, checked: dict[Path, list[Path]], named_by: tuple[Path, ...]) -> None:
    if (real := path.resolve()) in named_by:
        raise InputError(f"{path} is among its own sources. Build it again.")
    if real in checked:
        return
    checked[real] = []
    sources = [file for end in _COMPANIONS for file in _beside(path, end)]
    if _is_vrt(path):
        sources += [file for file, is_raw in _named_in(path) if not is_raw]
    else:
        _refuse_pointers(path)
    for source in sources:
        _check(source, checked, (*named_by, real))
    with open_image(path) as dataset:
        # Listing the files opens the overviews, which a tag or an .aux.xml may place anywhere.
        if overviews := dataset.get_tag_item("OVERVIEW_FILE", "OVERVIEWS"):
            _check(_source(path, overviews, is_relative=False), checked, (*named_by, real))
        checked[real] = [Path(file).resolve() for file in dataset.files]


def _beside(path: Path, ending: str) -> list[Path]:
    files = (Path(f"{path}{spelling}") for spelling in (ending, ending.upper()))
    return [file for file in files if file.is_file()]


def _head(path: Path) -> bytes:
    if path.is_dir():
        return b""
    with file_errors(path), path.open("rb") as file:
        return file.read(_HEAD)


def _is_vrt(path: Path) -> bool:
    return b"<VRTDataset" in _head(path)


def _refuse_pointers(path: Path) -> None:
    """Descriptions of web services and catalogues, and headers that stand for another raster."""
    head = _head(path)
    is_markup = re.match(rb'(\xef\xbb\xbf)?\s*(<[?!]?[\w-]{3}|\{\s*")', head)
    if is_markup or re.search(rb"(?i)DataSetType\s*=\s*Translated", head):
        raise InputError(
            f"{path} holds no values, and may point to a URL. Only local files are opened: "
            "save the raster as a GeoTIFF, and name that."
        )


def _named_in(path: Path) -> Iterator[tuple[Path, bool]]:
    """The files that a VRT names, and whether each is raw numbers and so no raster itself."""
    try:
        with file_errors(path):
            root = ElementTree.parse(path).getroot()
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise InputError(f"{path} is not valid XML ({error}). Write it again.") from None
    raw_bands = (band for band in root.iter() if band.get("subClass") == "VRTRawRasterBand")
    of_raw_bands = {child for band in raw_bands for child in band}
    for element in root.iter():
        attributes = {key.lower(): value for key, value in element.attrib.items()}
        is_relative = attributes.get("relativetovrt", "0") != "0"
        text = element.text or ""
        entries = [(element.tag, text), (attributes.get("name", ""), text), *attributes.items()]
        named = [value for name, value in entries if _NAMES_A_FILE.fullmatch(name)]
        if attributes.get("key", "").lower() in _KEYS_OF_FILES:
            named.append(text)
        for written in filter(None, map(str.strip, named)):
            yield _source(path, written, is_relative), element in of_raw_bands
        if element.tag.upper().endswith("SRS") and "[" not in text:  # unlike WKT, it may be a URL
            check_local(text.strip(), str(path))


def _source(path: Path, written: str, is_relative: bool) -> Path:
    check_local(written, str(path))
    name = written.removeprefix(":::BASE:::")
    file = path.resolve().parent / name if is_relative or name != written else Path(name)
    if not file.exists():
        raise InputError(
            f"{path} names {quoted(written, 200)}, which is not a local file. Put it there, or "
            "save the raster as a GeoTIFF."
        )
    return file
