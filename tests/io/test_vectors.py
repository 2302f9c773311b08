"""Vector files, written by geopandas, against the same samples as CSV."""

import gzip
import json
import sqlite3
import warnings
import zipfile
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal

import sthpc
from sthpc.errors import InputError
from sthpc.io.local import check_local
from sthpc.io.source import TableFormat
from sthpc.io.tables.reader import read_table
from sthpc.io.vectors.geometry import Geometry
from sthpc.io.vectors.polygons import read_polygons, touching_pairs
from sthpc.kinds.inputs.files import checksum
from tests.support import MODEL, wavy_samples

SAMPLES = pd.DataFrame(wavy_samples(25)).rename(columns={"z": "zinc"})
SAMPLES[["x", "y"]] += [180_000, 330_000]
WELLS = gpd.GeoDataFrame(
    SAMPLES[["zinc"]], geometry=gpd.points_from_xy(SAMPLES.x, SAMPLES.y), crs=28992
)
TARGETS = pd.DataFrame({"x": [180_010.0, 180_055.5, 180_080], "y": [330_040.0, 330_007, 330_022]})
AT_TARGETS = gpd.GeoDataFrame(geometry=gpd.points_from_xy(TARGETS.x, TARGETS.y), crs=28992)
SQUARES = gpd.GeoDataFrame(
    {"name": list("abcd")},
    geometry=[shapely.box(x, y, x + 1, y + 1) for y in (0, 1) for x in (0, 1)],
    crs=28992,
)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(frame, name, **options):
    with warnings.catch_warnings(action="ignore"):  # of a missing CRS
        if name.endswith(".zip"):
            save(frame, "inner.shp")
            with zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED) as archive:
                for file in Path().glob("inner.*"):
                    archive.write(file, f"folder/{file.name.upper()}")
                archive.writestr("__MACOSX/folder/._INNER.SHP", "litter")
        elif name.endswith(".gz"):
            Path(name).write_bytes(gzip.compress(Path(save(frame, name[:-3])).read_bytes()))
        elif name.endswith(".parquet"):
            frame.to_parquet(name, **options)
        else:
            frame.to_file(name, **options)
    return name


def krige(data, points=None):
    job = {"kind": "krige", "data": data, "points": points or {"table": TARGETS}}
    with warnings.catch_warnings(action="ignore", category=sthpc.SthpcWarning):
        return sthpc.compute(job | {"covariance": MODEL, "validate": {"leave_out": "none"}}).dataset


def table_of(name, **options):
    return read_table(Path(name), TableFormat(**options), "data")


@pytest.fixture(scope="module")
def expected():
    return krige({"table": SAMPLES, "crs": 28992})


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in ("a.gpkg", "a.shp", "a.zip", "a.geojson", "a.geojson.gz")),
        ("a.fgb", {}),
        ("a.parquet", {"write_covering_bbox": True}),
        ("a.parquet", {"geometry_encoding": "geoarrow"}),
        ("", {}),
    ],
)
def test_every_format_gives_the_map_of_its_table(name, options, expected):
    found = krige({"path": save(WELLS, name, **options)} if name else {"table": WELLS})
    assert_allclose(found.prediction, expected.prediction, rtol=1e-9)
    assert found.crs.attrs["crs_wkt"] == expected.crs.attrs["crs_wkt"]
    assert json.loads(found.attrs["resolved_settings"])["data"]["crs"] == "EPSG:28992"


def test_degrees_are_on_the_sphere_and_stale_columns_are_not_used():
    moved = WELLS.assign(x=SAMPLES.x, y=SAMPLES.y).to_crs(4326)
    plain = pd.DataFrame({"x": moved.geometry.x, "y": moved.geometry.y, "zinc": moved.zinc})
    points = {"table": plain[["x", "y"]] + 1e-4}
    found = krige({"path": save(moved, "a.gpkg")}, points)
    assert_array_equal(found.prediction, krige({"table": plain, "crs": 4326}, points).prediction)
    assert_array_equal(krige({"path": "a.gpkg", "x": "own_x", "y": "own_y"}).x, TARGETS.x)


def test_a_parquet_file_keeps_its_own_x_and_y(expected):
    for frame in (WELLS.to_crs(4326), WELLS.set_geometry(WELLS.buffer(1))):
        found = krige({"path": save(frame.assign(x=SAMPLES.x, y=SAMPLES.y), "a.parquet")})
        assert_array_equal(found.prediction, expected.prediction)
        assert "crs" not in found.coords


def test_a_parquet_files_own_degrees_stay_planar_unless_the_job_gives_their_crs():
    frame = WELLS.to_crs(4326)
    path = save(frame.assign(x=frame.geometry.x, y=frame.geometry.y), "degrees.parquet")
    job = {"kind": "krige", "data": {"path": path}, "grid": {"step": 0.001}}
    with pytest.warns(sthpc.SthpcWarning) as warned:
        assert "crs" not in sthpc.compute(job | {"covariance": MODEL}).dataset.coords
    assert any("are taken as planar" in str(warning.message) for warning in warned)
    assert "crs" in krige({"path": path, "crs": "EPSG:4326"}, {"table": frame}).coords


def test_points_are_brought_to_the_crs_of_the_samples(expected):
    found = krige({"table": WELLS}, {"path": save(AT_TARGETS.to_crs(4326), "at.geojson")})
    assert_allclose(found.x, TARGETS.x, atol=0.01, rtol=0)
    assert_allclose(found.prediction, expected.prediction, atol=1e-3)
    with pytest.raises(InputError, match=r"samples have no CRS.*Set data\.crs"):
        krige({"table": SAMPLES}, {"path": "at.geojson"})


def test_a_spline_takes_projected_points_only():
    job = {"kind": "rbf", "points": {"table": WELLS.to_crs(32631)[:3]}, "spline": {"shape": 5}}
    found = sthpc.compute(job | {"data": {"table": WELLS}}).dataset
    assert_allclose(found.prediction, WELLS.zinc[:3], atol=1e-3)
    with pytest.raises(InputError, match="is in degrees"):
        sthpc.compute(job | {"data": {"table": WELLS.to_crs(4326)}})


@pytest.mark.parametrize("name", ["a.shp", "a.gpkg", "a.geojson", "a.parquet"])
def test_a_missing_crs_is_told_and_may_be_given(name, expected):
    save(WELLS.set_crs(None, allow_override=True), name)
    assert "has no CRS" in krige({"path": name}).attrs["warnings"]
    assert krige({"path": name, "crs": 28992}).crs.attrs == expected.crs.attrs


def test_a_crs_without_a_code_is_known_however_it_is_spelled():
    crs = "+proj=laea +lat_0=51 +lon_0=5 +ellps=GRS80"
    as_in_prj = pyproj.CRS(crs).to_wkt("WKT1_ESRI")
    geometry = Geometry(WELLS.geometry.to_numpy(), as_in_prj)
    assert geometry.is_in(crs)
    assert not geometry.is_in(crs.replace("51", "51.001"))


@pytest.mark.parametrize("name", ["a.geojson", "a.gpkg", "a.fgb"])
def test_times_of_mixed_zones(name):
    times = ["2020-01-01T02:00:00+02:00", "2020-07-01T00:00:00Z", "2020-08-01T00:00:00"]
    frame = WELLS[:3].assign(time=pd.Series(map(pd.Timestamp, times), dtype=object))
    found = np.sort(table_of(save(frame, name)).dates("time", "key"))
    assert_array_equal(found, np.array(["2020-01-01", "2020-07-01", "2020-08-01"], "M8[s]"))


def test_gaps_heights_dates_and_limits():
    shapes = [shapely.Point(1, 2, 30), None, shapely.MultiPoint([(3, 4, 50)]), shapely.Point()]
    days = pd.date_range("2020-01-31 01:00", periods=4, tz="Europe/Paris")
    frame = gpd.GeoDataFrame({"day": days, "v": ["<1", "2", None, "4"]}, geometry=shapes, crs=4979)
    for name in ("a.gpkg", "a.geojson"):
        table = table_of(save(frame, name), censored="half")
        assert table.geometry.crs == "EPSG:4326"
        found = table.matrix(["x", "z", "v"], "key").T
        assert_array_equal(
            found, [[1, np.nan, 3, np.nan], [30, np.nan, 50, np.nan], [0.5, 2, np.nan, 4]]
        )
        assert table.dates("day", "key")[0] == np.datetime64("2020-01-31T00:00")


@pytest.mark.parametrize(
    ("written", "told"), [("utf-8", None), ("cp1252", None), ("cp1250", "cp1250")]
)
def test_labels_of_a_shapefile_that_tells_no_encoding(written, told):
    label = "Łódź" if told else "Zürich"
    save(WELLS[:1].assign(site=label), "a.shp", encoding=written)
    Path("a.cpg").unlink()
    assert table_of("a.shp", encoding=told).labels("site", "key").tolist() == [label]


def test_layers():
    save(WELLS, "a.gpkg", layer="wells")
    save(SQUARES, "a.gpkg", layer="fields")
    assert len(table_of("a.gpkg", layer="Wells")) == 25
    assert read_polygons(Path("a.gpkg"), "grid.boundary", "fields").columns["name"][3] == "d"
    with pytest.raises(InputError, match=r"2 layers: .*'wells'.*Set grid\.layer"):
        read_polygons(Path("a.gpkg"), "grid.boundary")
    with pytest.raises(InputError, match="Did you mean 'wells'"):
        table_of("a.gpkg", layer="well")
    SAMPLES.to_csv("a.csv")
    with pytest.raises(InputError, match=r"Remove data\.layer"):
        table_of("a.csv", layer="wells")


def test_sidecars_are_part_of_the_input():
    before = checksum(Path(save(WELLS, "a.shp")))
    Path("a.prj").write_text(WELLS.to_crs(32631).crs.to_wkt("WKT1_ESRI"))
    assert checksum(Path("a.shp")) != before
    Path("a.dbf").unlink()
    with pytest.raises(InputError, match=r"a\.dbf is missing"):
        table_of("a.shp")

    with closing(sqlite3.connect(save(WELLS, "a.gpkg", spatial_index=False))) as open_in_gis:
        open_in_gis.execute("pragma journal_mode = wal")
        before = checksum(Path("a.gpkg"))
        open_in_gis.execute("update a set zinc = 7")
        open_in_gis.commit()
        assert checksum(Path("a.gpkg")) != before
        assert table_of("a.gpkg").numbers("zinc", "key")[0] == 7


def test_a_frame_is_known_by_its_geometry_and_crs():
    others = WELLS.set_geometry(WELLS.translate(1)), WELLS.set_crs(28991, allow_override=True)
    checksums = {krige({"table": f}).attrs["inputs"] for f in (WELLS, *others)}
    assert len(checksums) == 3


def test_bad_samples():
    lines = WELLS.set_geometry(WELLS.buffer(1).boundary).assign(x=SAMPLES.x, y=SAMPLES.y)
    for data, message in [
        ({"path": save(lines, "lines.gpkg")}, "feature 1: this is a LineString"),
        ({"path": save(WELLS, "a.shp"), "crs": 32631}, "in EPSG:28992, but data.crs is EPSG:32631"),
        ({"table": WELLS.set_crs(4326, allow_override=True)}, "not a longitude.*its CRS"),
        ({"path": save(WELLS[:0], "empty.gpkg")}, "no rows of data"),
        ({"path": "https://example.invalid/a.gpkg"}, "data.path names .* a URL"),
    ]:
        with pytest.raises(InputError, match=message):
            krige(data)


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.zip", "a.geojson", "a.fgb"])
def test_a_file_that_is_cut_short(name):
    content = Path(save(WELLS, name)).read_bytes()
    Path(name).write_bytes(content[: len(content) * 2 // 3])
    with pytest.raises(InputError, match=f"{name}.*cut short"):
        table_of(name)


def test_nothing_but_local_files_is_opened():
    for written in ("s3://bucket/a.tif", "/vsicurl/a", 'NETCDF:"/vsis3/a.nc":z', "PG:dbname=a"):
        with pytest.raises(InputError, match="Only local files"):
            check_local(written, "key")
    for written in ("/vsidata/a.tif", "data/vsizip/a", "C:/a.tif", "12:30.csv"):
        check_local(written, "key")
    linked = json.loads(WELLS.to_json())
    linked["crs"] = {"type": "link", "properties": {"href": "crs.wkt"}}
    Path("a.json").write_text(json.dumps(linked))
    Path("a.vrt").write_text("<OGRVRTDataSource><OGRVRTLayer/></OGRVRTDataSource>")
    for name, message in {"a.json": "its CRS is a link", "a.vrt": "virtual dataset"}.items():
        with pytest.raises(InputError, match=message):
            table_of(name)


@pytest.mark.parametrize(
    ("name", "options"), [("a.zip", {}), ("a.parquet", {"geometry_encoding": "geoarrow"})]
)
def test_polygons_keep_their_holes_and_parts(name, options):
    ring = shapely.box(0, 0, 9, 9) - shapely.box(2, 2, 4, 4)
    shapes = [ring, shapely.box(10, 0, 11, 1) | shapely.box(12, 0, 13, 1)]
    save(gpd.GeoDataFrame(geometry=shapes, crs=28992), name, **options)
    found = read_polygons(Path(name), "grid.boundary")
    assert shapely.equals(found.shapes, shapes).all()
    assert found.crs.to_epsg() == 28992


def test_bad_polygons():
    bow_tie = shapely.Polygon([(0, 0), (2, 2), (2, 0), (0, 2)])
    for shape, message in [
        (bow_tie, r"feature 2: the polygon is invalid: Self-intersection at \(1, 1\)"),
        (bow_tie.boundary, "feature 2: this is a LineString, and grid.boundary needs polygons"),
        (None, "feature 2: it has no polygon"),
    ]:
        save(gpd.GeoDataFrame(geometry=[shapely.box(0, 0, 1, 1), shape]), "a.geojson")
        with pytest.raises(InputError, match=message):
            read_polygons(Path("a.geojson"), "grid.boundary")


def test_polygons_touch_despite_rounding():
    bricks = [shapely.box(0, 0, 3, 1), shapely.box(1, 1, 2, 2), shapely.box(2, 2, 3, 3)]
    for angle in range(5, 90, 10):
        turned = gpd.GeoSeries(bricks).rotate(angle, origin=(-1e5, 7)).to_numpy()
        assert touching_pairs(turned, along_edges=False).T.tolist() == [[0, 1], [1, 2]]
        assert touching_pairs(turned, along_edges=True).T.tolist() == [[0, 1]]
