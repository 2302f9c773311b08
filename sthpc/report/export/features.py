"""GeoPackage and GeoParquet: a feature for each value of the main result.

Results that have a variable `geometry`, in WKT, get those shapes. Others get points at x and y.
"""

import json
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pyproj
import shapely

from sthpc.errors import InputError
from sthpc.report.export.selection import Selection, blocks, column_of, layers_of

_GEOMETRY = "geometry"
_MOST_COLUMNS = 1990  # SQLite allows 2,000
_VALUES_AT_ONCE = 2**16  # each becomes a Python object on the way


def write_geopackage(selection: Selection, path: Path) -> None:
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    try:
        with tempfile.TemporaryDirectory(prefix="sthpc-") as scratch, warnings.catch_warnings():
            # pyogrio takes a path apart at characters such as "!", so it gets a plain one.
            Path(scratch, "out").symlink_to(path.parent.absolute())
            plain = Path(scratch, "out", "features.gpkg")
            warnings.filterwarnings("ignore", "'crs' was not provided")
            for number, table in enumerate(_tables(selection)):
                pyogrio.write_arrow(
                    table,
                    plain,
                    layer=path.stem.removeprefix("gpkg") or "features",  # the prefix is reserved
                    driver="GPKG",
                    geometry_name=_GEOMETRY,
                    geometry_type=_geometry_type(selection),
                    crs=selection.crs,
                    append=number > 0,
                    dataset_options={"VERSION": "1.2"},  # older programs warn of later ones
                )
    except (DataSourceError, DataLayerError) as error:
        raise OSError(str(error)) from None
    path.with_name(plain.name).rename(path)


def write_geoparquet(selection: Selection, path: Path) -> None:
    column = {
        "encoding": "WKB",
        "geometry_types": [_geometry_type(selection)],
        "crs": pyproj.CRS(selection.crs).to_json_dict() if selection.crs else None,
    }
    about = {"version": "1.0.0", "primary_column": _GEOMETRY, "columns": {_GEOMETRY: column}}
    tables = _tables(selection)
    first = next(tables)
    with pq.ParquetWriter(path, first.schema.with_metadata({"geo": json.dumps(about)})) as file:
        file.write_table(first)
        for table in tables:
            file.write_table(table)


def _geometry_type(selection: Selection) -> str:
    return "MultiPolygon" if _GEOMETRY in selection.results.variables else "Point"


def _tables(selection: Selection) -> Iterator[pa.Table]:
    """The rows of the CSV export. A further dimension gives a column for each of its labels."""
    names = selection.main_variables(any_wider=True)
    results = selection.results
    main = results[names[0]]
    located_by = [_GEOMETRY] if _GEOMETRY in results.variables else ["x", "y"]
    if not main.size or any(
        name not in results.variables or not set(results[name].dims) <= set(main.dims)
        for name in located_by
    ):
        raise InputError(f"{main.name} has no places in x and y. Export it as .csv or .nc.")
    labels = [str(name) for name in main.coords if name != "crs"]
    columns = {name: results[name] for name in (*labels, *located_by)}
    for name in names:
        columns |= layers_of(results[name], main.dims)
    if len(columns) > _MOST_COLUMNS:
        raise InputError(
            f"That makes {len(columns):,} columns. Choose some with --variable or --select."
        )

    for window in blocks(main, _VALUES_AT_ONCE):
        like = main.isel(window)
        values = {
            name: column_of(column.isel(window, missing_dims="ignore"), like)
            for name, column in columns.items()
        }
        shapes = _shapes(values)
        arrays = {name: _as_arrow(column) for name, column in values.items()}
        yield pa.table(arrays | {_GEOMETRY: pa.array(shapely.to_wkb(shapes), pa.binary())})


def _shapes(values: dict[str, np.ndarray]) -> np.ndarray:
    if _GEOMETRY in values:
        shapes = shapely.from_wkt(values[_GEOMETRY].astype(object))
        parts, rows = shapely.get_parts(shapes, return_index=True)
        return shapely.multipolygons(parts, indices=rows)
    points = shapely.points(values["x"], values["y"])
    points[np.isnan(values["x"]) | np.isnan(values["y"])] = None
    return points


def _as_arrow(values: np.ndarray) -> pa.Array:
    """NaN becomes null, which a GIS shows as no value."""
    if values.dtype.kind in "OUT":
        return pa.array(list(map(str, values)), pa.string())
    if values.dtype.kind == "M":
        values = values.astype("M8[ms]")
    return pa.array(values, from_pandas=True)
