"""The manual's examples run, and it names every setting."""

import importlib
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_array_equal

import sthpc
from sthpc.jobfile.schema import all_keys
from sthpc.kinds.job import KINDS
from tests.job_reference import PAGES_OF_KINDS, reference
from tests.release.fixtures import manual_programs
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MAIN_RESULTS = ("prediction", "variance", "correlation", "forecast", "value")


def blocks(language, is_wanted):
    found = [
        (page.name, text)
        for page in PAGES
        for text in re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)
    ]
    assert found
    return [pytest.param(text, id=name) for name, text in found if is_wanted(text)]


def is_new(program):
    """The programs of the release are held to its values, in tests/release."""
    return program not in [released for released, _ in manual_programs().values()]


@pytest.mark.parametrize("text", blocks("toml", lambda text: text.startswith("kind")))
def test_job_files(text, with_example_data, run):
    results = run(tomllib.loads(text))
    if "simulate" in text:
        results = sthpc.open(run.store, "simulation")
    main = [results[name] for name in MAIN_RESULTS if name in results]
    assert main
    is_masked = results.flag == 1 if "boundary" in text else False
    for values in main:
        assert (np.isfinite(values) | is_masked).all(), values.name
        assert values.std() > 0, values.name
    if "loo_rmse" in results and results.kind in ("krige", "btg"):
        # Any map worth showing predicts a sample better than the samples' mean does.
        assert (results.loo_rmse < sthpc.open(run.store, "samples").value.std()).all()
        assert (abs(results.loo_coverage - 0.95) < 0.1).all()


@pytest.mark.parametrize("text", blocks("python", is_new))
def test_python(text, run_program):
    printed = run_program(text)
    assert re.search(r"\d", printed)
    assert not re.search(r"\b(nan|inf)\b", printed, re.IGNORECASE)


@pytest.mark.parametrize("page", ["README.md", "docs/first-map.md"])
def test_the_first_commands(page, cli):
    text = (ROOT / page).read_text()
    Path("zinc.toml").write_text(re.findall(r"```toml\n(.*?)```", text, re.DOTALL)[0])
    lines = re.findall(r"^(?:\| `)?sthpc ((?:example|plan|run|report|export) [^#`\n]*)", text, re.M)
    assert [cli(*line.split()).exit_code for line in lines] == [0] * len(lines)
    (picture,) = Path().glob("*.tif")
    prediction = sthpc.open(picture.with_suffix(".zarr")).prediction
    with rasterio.open(picture) as raster:
        assert_array_equal(raster.read(1), prediction.sortby("y", ascending=False))
    assert "data:image/png" in picture.with_suffix(".html").read_text()


@pytest.mark.parametrize("kind", KINDS)
def test_every_setting_is_explained_on_its_kinds_pages(kind):
    pages = [*re.findall(r"\((.*?)\)", PAGES_OF_KINDS[kind]), "input.md", "python.md"]
    if kind in ("btg", "rbf"):
        pages.append("kriging.md")  # they refer to it for samples and targets
    manual = "".join((ROOT / "docs" / page).read_text() for page in pages)
    # Only code counts: many keys are everyday words.
    code = "\n".join(re.findall(r"```.*?```|`[^`]*`", manual, re.DOTALL))
    words = set(re.findall(r"\w+", re.sub(r"#.*", "", code)))
    keys = all_keys(importlib.import_module(KINDS[kind]).Settings)
    assert [key for key in keys if key.split(".")[-1] not in words] == []


def test_the_job_file_reference_is_that_of_the_settings():
    assert (ROOT / "docs" / "job-file.md").read_text() == reference(), "see tests/job_reference.py"
