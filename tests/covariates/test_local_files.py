"""Files that name a URL are refused, and the test's own server hears nothing."""

import socket

import pytest
import rasterio
import rasterio.shutil

from sthpc.errors import InputError
from sthpc.io.rasters.raster import open_raster
from sthpc.io.rasters.request import Request
from tests.covariates.terrain import write_raster


def vrt(source):
    return f"""<VRTDataset rasterXSize="20" rasterYSize="12">
      <GeoTransform>0, 5, 0, 60, 0, -5</GeoTransform>
      <VRTRasterBand dataType="Float64" band="1"><SimpleSource>
        <SourceFilename relativeToVRT="1">{source}</SourceFilename>
      </SimpleSource></VRTRasterBand>
    </VRTDataset>"""


SERVICE = "<GDAL_WMS><Service name='TMS'><ServerUrl>URL</ServerUrl></Service></GDAL_WMS>"
NOTES = """<PAMDataset><Metadata domain="OVERVIEWS">
  <MDI key="OVERVIEW_FILE">URL</MDI></Metadata></PAMDataset>"""


@pytest.fixture
def url(monkeypatch):
    monkeypatch.setenv("GDAL_HTTP_TIMEOUT", "1")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socket.create_server(("127.0.0.1", 0)) as server:
        yield f"http://127.0.0.1:{server.getsockname()[1]}/dem.tif"
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


@pytest.mark.parametrize(
    "files",
    [
        {"a.vrt": vrt("URL")},
        {"a.vrt": vrt("/vsicurl/URL")},
        {"a.vrt": vrt("&#47;vsizip//vsicurl/URL")},
        {"a.vrt": vrt('NETCDF:"URL":height')},
        {"a.vrt": vrt("b.dat"), "b.dat": vrt("URL")},
        {"a.vrt": vrt("b.xml"), "b.xml": SERVICE},
        {"a.xml": SERVICE},
        {"dem.tif": None, "dem.tif.ovr": vrt("URL")},
        {"dem.tif": None, "dem.tif.msk": SERVICE},
        {"dem.tif": None, "dem.tif.aux.xml": NOTES},
    ],
)
def test_a_file_that_names_a_url(files, url, tmp_path):
    write_raster(tmp_path / "dem.tif")
    for name, text in files.items():
        if text:
            (tmp_path / name).write_text(text.replace("URL", url))
    with pytest.raises(InputError, match="Only local files are opened"):
        open_raster(tmp_path / next(iter(files)), Request({"height": "key"}), False)


@pytest.mark.parametrize(
    ("source", "message"), [("a.vrt", "own sources"), ("b.tif", "not a local")]
)
def test_a_vrt_without_a_real_source(source, message, tmp_path):
    (tmp_path / "a.vrt").write_text(vrt(source))
    with pytest.raises(InputError, match=message):
        open_raster(tmp_path / "a.vrt", Request({"height": "key"}), False)


def test_a_url_in_a_tag_is_refused_only_where_gdal_would_follow_it(url, tmp_path):
    path = tmp_path / "dem.tif"
    write_raster(path)
    with rasterio.open(path, "r+") as file:
        file.update_tags(source_dataset=url)
    rasterio.shutil.copy(path, tmp_path / "dem.vrt", driver="VRT")
    assert path in open_raster(tmp_path / "dem.vrt", Request({"height": "key"}), False).file.files
    with rasterio.open(path, "r+") as file:
        file.update_tags(ns="OVERVIEWS", OVERVIEW_FILE=url)
    with pytest.raises(InputError, match="Only local files are opened"):
        open_raster(path, Request({"height": "key"}), False)
