"""The manual's examples run, and it names every setting."""

import importlib
import re
import tomllib
from pathlib import Path

import pytest

import sthpc
from sthpc.kinds.job import KINDS
from sthpc.kinds.settings import all_keys
from tests.job_reference import reference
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


@pytest.mark.parametrize("kind", KINDS)
def test_every_setting_is_documented(kind):
    manual = "".join(page.read_text() for page in PAGES if page.name != "job-file.md")
    keys = all_keys(importlib.import_module(KINDS[kind]).Settings)
    assert [k for k in keys if not re.search(rf"[`.\[ ]{k.split('.')[-1]}[`.\], ]", manual)] == []


def test_the_job_file_reference_is_that_of_the_settings():
    assert (ROOT / "docs" / "job-file.md").read_text() == reference(), "see tests/job_reference.py"
