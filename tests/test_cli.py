"""The command line, as a new user meets it."""

import base64
import io
import json
import os
import pty
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

import sthpc
from sthpc.kinds.job import load_job
from tests.support import ROOT, STHPC, command

EXAMPLES = sorted(path.stem for path in (ROOT / "configs").glob("*.toml"))


@pytest.mark.parametrize("name", EXAMPLES)
def test_every_example_is_listed_planned_run_and_drawn(name, cli, run):
    assert name in cli("example").stdout
    assert cli("example", name).exit_code == 0
    planned = cli("plan", f"{name}.toml")
    assert all(label in planned.stdout for label in ("Tasks", "Memory", "Disk"))
    assert not Path(f"{name}.zarr").exists()
    assert run(f"{name}.toml", Path(f"{name}.zarr")).warnings == []
    for line in (["report"], ["export", f"{name}.nc"]):
        assert cli(line[0], f"{name}.zarr", *line[1:]).exit_code == 0
    page = Path(f"{name}.html").read_text()
    assert re.search(r'class="opening">[^<]+\. [^<]+\.</p>', page)
    images = [base64.b64decode(text) for text in re.findall(r'base64,([^"]+)', page)]
    assert min(np.ptp(imread(io.BytesIO(png))[..., :3], axis=2).max() for png in images) > 0.3


def test_run_prints_a_summary_and_a_bar_on_a_terminal(cli):
    cli("example", "meuse")
    reader, terminal = pty.openpty()
    line = [*STHPC, "run", "meuse.toml", "--set", "neighbors.count=20"]
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(
        line, stdout=subprocess.PIPE, stderr=terminal, env=environment
    ) as process:
        os.close(terminal)
        shown = b""
        with suppress(OSError):  # how a terminal ends
            while more := os.read(reader, 4096):
                shown += more
        summary = process.stdout.read().decode()
    os.close(reader)
    assert process.returncode == 0
    assert re.search(rb"100%, (\d+) of \1 tasks", shown)
    for phrase in (
        "the 20 nearest",
        "spherical, partial_sill",
        "RMSE",
        "core hours",
        "meuse.zarr (",
    ):
        assert phrase in summary

    status = json.loads(cli("status", "meuse.zarr", "--json", "--verify").stdout)
    assert (status["state"], status["tasks_done"], status["faults"]) == (
        "complete",
        status["tasks_total"],
        {},
    )
    assert "already complete" in cli("run", "meuse.toml", "--set", "neighbors.count=20").stdout
    refused = cli("run", "meuse.toml")
    assert refused.exit_code == 2
    assert "neighbors.count: was 20" in refused.stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run none.toml", "none.toml does not exist"),
        ("run meuse.toml --set count", "key=value"),
        ("run meuse.toml --set kind.x=1", "kind has no x"),
        ("run meuse.toml -o meuse.toml/out.zarr", "Cannot write to"),
        ("run data/meuse.csv", "not valid TOML"),
        ("status data", "not an sthpc store"),
        ("report none.zarr", "does not exist"),
        ("example none", "Use one of: meuse"),
    ],
)
def test_mistakes_exit_with_2(words, message, cli):
    cli("example", "meuse")
    result = cli(*words.split())
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_an_example_never_replaces_the_users_file(cli):
    Path("meuse.toml").write_text("mine")
    assert cli("example", "meuse").exit_code == 2
    assert Path("meuse.toml").read_text() == "mine"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("path", [r'"data\new.csv"', r'"data\\new.csv"', r"'data\new.csv'"])
def test_a_job_saved_on_windows(encoding, path, cli):
    cli("example", "sic97")
    Path("data/sic97_train.csv").rename("data/new.csv")
    text = f'kind = "krige"\r\n[data]\r\npath = {path}\r\nvalue = "rainfall"\r\nunit = "µm"\r\n'
    Path("job.toml").write_bytes(text.encode(encoding))
    assert "100 of rainfall" in cli("plan", "job.toml").stdout
    assert load_job("job.toml").document["data"]["unit"] == "µm"


def test_backslashes_in_every_kind_of_path(tmp_path):
    (tmp_path / "job.toml").write_text('gal = "a\\towns.gal"\npaths = [\n"a\\new.csv", "a\\b.csv"]')
    expected = {"gal": "a/towns.gal", "paths": ["a/new.csv", "a/b.csv"]}
    assert load_job(tmp_path / "job.toml").document == expected


def test_no_break_spaces_count_only_within_quotes(tmp_path):
    (tmp_path / "job.toml").write_text('kind\xa0=\xa0"a\xa0b"\n')
    assert load_job(tmp_path / "job.toml").document == {"kind": "a\xa0b"}


def test_curly_quotes_are_named(tmp_path):
    (tmp_path / "job.toml").write_text("kind = \u201ckrige\u201d\n")
    with pytest.raises(sthpc.InputError, match=r"(?s)line 1.*curly quotes"):
        sthpc.run(tmp_path / "job.toml")


def test_a_readers_warning_reaches_the_store(job, run):
    with Path(job["data"]["path"]).open("a") as file:
        file.write("Source: a survey\n")
    assert any("samples.csv" in warning for warning in run(job).warnings)


def test_help_loads_no_heavy_library():
    code = "import sys, sthpc.cli; sys.exit(any(m in sys.modules for m in ('numpy', 'pydantic')))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
    assert "Exit status" in command("--help").stdout


def test_kernels_run_with_nowhere_to_cache_them(tmp_path):
    # A file in the way stops even root from making the folder.
    (tmp_path / "blocked").touch()
    (tmp_path / "__pycache__").touch()
    (tmp_path / "mine.py").write_text(
        "from sthpc.methods.compiler.kernels import kernel\n"
        "@kernel\ndef twice(x): return 2 * x\nprint(twice(4))"
    )
    blocked = dict.fromkeys(
        ("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(tmp_path / "blocked")
    )
    printed = subprocess.check_output(
        [sys.executable, tmp_path / "mine.py"], env=os.environ | blocked
    )
    assert printed.split() == [b"8"]


def test_a_refusal_names_flags_at_the_prompt_and_arguments_in_python(cli, run):
    cli("example", "meuse")
    run("meuse.toml", Path("meuse.zarr"))
    refused = cli("run", "meuse.toml", "--set", "neighbors.count=20")
    assert "Replace them with --overwrite, or write elsewhere with -o." in refused.stderr

    cli("example", "sic97")
    with pytest.raises(sthpc.InputError, match=r"overwrite=True, or write elsewhere with `output`"):
        run("sic97.toml", Path("meuse.zarr"))
