"""Read one layer of a GeoPackage, shapefile, GeoJSON or FlatGeobuf file."""

import tempfile
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyogrio
import pyogrio.raw
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from sthpc.errors import InputError
from sthpc.io import names
from sthpc.io.source import Source, quoted
from sthpc.io.tables.cells import PADDING
from sthpc.io.tables.parquet import arrow_cells
from sthpc.io.tables.table import Table
from sthpc.io.vectors.formats import Files
from sthpc.io.vectors.geometry import Geometry, crs_text

_NOT_DATA = "layer_styles", "qgis_projects"  # what QGIS adds to a GeoPackage
_FAULTS = DataSourceError, DataLayerError, shapely.errors.GEOSException, pa.ArrowException


def read_features(files: Files, source: Source) -> Table:
    source = replace(source, row_name="feature")
    with tempfile.TemporaryDirectory(prefix="sthpc-") as folder:
        for name, content in files.items():
            Path(folder, name).write_bytes(content)
        try:
            with warnings.catch_warnings(action="ignore"):  # such as about measures, or versions
                return _read(_dataset(folder, files), source)
        except InputError:
            raise
        except (*_FAULTS, OSError, ValueError, LookupError) as error:
            reason = str(error).replace(f"{folder}/", "").split(";")[0].rstrip(". ")
            raise source.error(
                f"this file is damaged or cut short ({reason}). Copy or save it again."
            ) from None


def _dataset(folder: str, files: Files) -> str:
    """What GDAL calls the data. A folder of shapefiles has a layer for each."""
    name = next(iter(files))
    if name.endswith(".geojson"):
        return f"GeoJSON:{folder}/{name}"  # no other driver gets to look at the text
    return f"{folder}/{name}" if name.endswith((".gpkg", ".fgb")) else folder


def _read(dataset: str, source: Source) -> Table:
    layer = _chosen_layer([name for name, _ in pyogrio.list_layers(dataset)], source)
    is_geojson = dataset.startswith("GeoJSON:")
    _, content = pyogrio.read_arrow(
        dataset,
        layer=layer,
        # Only shapefiles leave the encoding open.
        encoding=source.options.encoding if Path(dataset).is_dir() else None,
        read_geometry=False,
        return_fids=True,
        datetime_as_string=True,  # or GDAL drops the zones of times if they are mixed
    )
    if not content.num_rows:
        raise source.no_data()
    key, *attributes = (arrow_cells(_decoded(column)) for column in content.columns)
    key_name, *headings = (names.canonical(name.strip(PADDING)) for name in content.column_names)
    rows = np.arange(1, content.num_rows + 1, dtype=np.int64)
    if key_name in headings or not dataset.endswith(".gpkg"):
        table = Table(source, headings, attributes, rows, has_header=True)
    else:  # a GeoPackage's primary key may name the sites
        table = Table(source, headings, [*attributes, key], rows, True, unlisted=[key_name])

    # Unlike the reader above, this one turns curves into straight pieces.
    about, _, binary, _ = pyogrio.raw.read(dataset, layer=layer, columns=[])
    if binary is None:
        return table
    if len(binary) != len(table):
        raise ValueError(f"{len(binary):,} shapes for {len(table):,} rows")
    geometry = Geometry(shapely.from_wkb(binary, on_invalid="fix"), crs_text(about["crs"]))
    if is_geojson and geometry.crs == "EPSG:4326" and _are_beyond_degrees(geometry.shapes):
        geometry = replace(geometry, crs=None)  # only the format's default, then
    return geometry.attached_to(table)


def _chosen_layer(layers: list[str], source: Source) -> str:
    layers = [layer for layer in layers if layer not in _NOT_DATA]
    setting = source.setting("layer")
    if not layers:
        raise source.error("it has no layer of features. Check that this is the right file.")
    if (asked := source.options.layer) is None:
        if len(layers) > 1:
            raise source.error(
                f"it has {len(layers):,} layers: {names.listing(layers)}. Set {setting} to one."
            )
        return layers[0]
    if not (found := names.positions(asked, layers)):
        raise source.error(
            f"there is no layer {quoted(asked)} ({setting}). It has {names.listing(layers)}."
            + names.suggestion(asked, layers)
        )
    return layers[found[0]]


def _decoded(column: pa.ChunkedArray) -> pa.Array:
    values = column.combine_chunks()
    if isinstance(values, pa.ExtensionArray):  # JSON, where a column mixes numbers and words
        values = values.storage
    try:
        values.validate(full=True)
    except pa.ArrowInvalid:
        return pa.array(list(map(_western, values.cast(pa.binary()).to_pylist())), pa.string())
    return values


def _western(cell: bytes | None) -> str | None:
    """Of a shapefile that does not tell its encoding, and is not in UTF-8."""
    return None if cell is None else cell.decode("cp1252", "replace")


def _are_beyond_degrees(shapes: Any) -> bool:
    coordinates = np.abs(shapely.get_coordinates(shapes))
    return bool(len(coordinates) and np.median(coordinates.max(axis=1)) > 360)
