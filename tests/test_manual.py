"""The manual's examples run, and it names every setting."""

import importlib
import re
import tomllib
from pathlib import Path

import pytest

import sthpc
from sthpc.jobfile.schema import all_keys
from sthpc.kinds.job import KINDS
from tests.job_reference import PAGES_OF_KINDS, reference
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    found = [
        (page.name, text)
        for page in PAGES
        for text in re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)
    ]
    return [pytest.param(text, id=name) for name, text in found]


@pytest.fixture
def with_example_data(cli):
    Path("data").symlink_to(ROOT / "configs" / "data")


@pytest.mark.parametrize("text", [b for b in blocks("toml") if b.values[0].startswith("kind")])
def test_job_files(text, with_example_data, run):
    assert run(tomllib.loads(text)).status == "complete"


@pytest.mark.parametrize("text", blocks("python"))
def test_python(text, with_example_data, client, monkeypatch, capsys):
    run = sthpc.run
    monkeypatch.setattr(sthpc, "run", lambda *a, **k: run(*a, **k, client=client))
    exec(text, {})
    printed = capsys.readouterr().out
    assert re.search(r"\d", printed)
    assert "nan" not in printed


@pytest.mark.parametrize("page", ["README.md", "docs/first-map.md"])
def test_the_first_commands(page, cli):
    text = (ROOT / page).read_text()
    Path("zinc.toml").write_text(re.findall(r"```toml\n(.*?)```", text, re.DOTALL)[0])
    lines = re.findall(r"^(?:\| `)?sthpc ((?:example|plan|run|report|export) [^#`\n]*)", text, re.M)
    assert [cli(*line.split()).exit_code for line in lines] == [0] * len(lines)
    assert len([*Path().glob("*.html"), *Path().glob("*.tif")]) == 2


@pytest.mark.parametrize("kind", KINDS)
def test_every_setting_is_explained_on_its_kinds_pages(kind):
    pages = [*re.findall(r"\((.*?)\)", PAGES_OF_KINDS[kind]), "input.md"]
    pages += ["kriging.md"] * (kind in ("btg", "rbf"))  # they refer to it for samples and targets
    manual = "".join((ROOT / "docs" / page).read_text() for page in pages)
    keys = all_keys(importlib.import_module(KINDS[kind]).Settings)
    assert [k for k in keys if not re.search(rf"[`.\[ ]{k.split('.')[-1]}[`.\], ]", manual)] == []


def test_the_job_file_reference_is_that_of_the_settings():
    assert (ROOT / "docs" / "job-file.md").read_text() == reference(), "see tests/job_reference.py"
