"""The HTML report, in a real browser."""

import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread
from playwright.sync_api import sync_playwright

from sthpc.report.panels.maps import map_panels
from sthpc.report.reading import StoreReader
from tests.space_time.test_jobs import SEPARABLE, simulated
from tests.support import grid, require

HOSTILE = '<img src=x onerror="document.title=1"> $\\frac{$ </script>'


def test_the_page_stands_alone_slides_through_time_and_keeps_text_as_text(run, cli, tmp_path):
    require(shutil.which("chromium"), "chromium")
    table = simulated(6, 3).rename(columns={"z": HOSTILE})
    table.iloc[[*range(18), 0]].to_csv(tmp_path / "in.csv")
    data = {"path": tmp_path / "in.csv", "value": HOSTILE, "time": "date", "unit": HOSTILE}
    run(
        {
            "kind": "krige",
            "data": data,
            "covariance": SEPARABLE,
            "grid": grid((0, 20, 5), (0, 18, 6)),
        }
    )
    assert cli("report", run.store, "-o", "page.html").exit_code == 0

    with sync_playwright() as driver:
        options = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
        page = driver.chromium.launch(
            executable_path=shutil.which("chromium"), args=options
        ).new_page()
        requests, complaints = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", complaints.append)
        page.goto(address := Path("page.html").absolute().as_uri())
        assert (requests, complaints, page.title()) == ([address], [], "out0")
        assert page.inner_text(".opening").startswith(f"This predicts {HOSTILE} at 60 cells")
        assert "share 1 place at one time" in page.inner_text(".warnings")
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 500)")
        assert page.locator("h2").all_inner_texts()[-2:] == ["Settings", "Versions"]

        shown = page.locator("figure").first.locator("img:visible")
        assert shown.get_attribute("alt").endswith("2020-02-20")
        page.get_by_label("Time", exact=True).press("End")
        assert shown.get_attribute("alt").endswith("2020-02-22")


def test_the_figures_can_be_saved_alone(job, run, cli):
    run(job)
    for name in ("sheet.png", "sheet.pdf"):
        assert cli("report", run.store, "-o", name).exit_code == 0
    assert imread("sheet.png").std() > 0.05
    assert Path("sheet.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("axes", "extent"),
    [
        (((100, 0, -10), (60, 0, -20)), (-5, 105, -10, 70)),
        (((0, 100, 10), (30, 30, 1)), (-5, 105, 25, 35)),
    ],
)
def test_a_map_has_north_up_whichever_way_its_grid_runs(axes, extent, job, run):
    found, drawn = run(job | {"grid": grid(*axes)}), Figure().add_subplot()
    next(map_panels(StoreReader(run.store)))(drawn)
    assert drawn.axis() == extent
    place = SimpleNamespace(**dict(zip("xy", drawn.transData.transform((10, 34)), strict=True)))
    expected = found.prediction.sel(x=10, y=34, method="nearest")
    assert drawn.images[0].get_cursor_data(place) == expected
