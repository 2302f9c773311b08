"""The built wheel, away from the checkout."""

import os
import subprocess
import sys

from sthpc.kinds.job import KINDS
from tests.support import ROOT

SCRIPT = """
import pathlib, sys, tomllib, sthpc
from sthpc.cli import main

assert sthpc.__file__.startswith(sys.argv[1]), sthpc.__file__
for name in ("meuse", "sic97-btg", "star", "sinc", "wind"):
    for words in (["example", name], ["plan", f"{name}.toml"]):
        main(words, standalone_mode=False)
    print("Planned", tomllib.loads(pathlib.Path(f"{name}.toml").read_text())["kind"])
main(["run", "sinc.toml"])
"""


def test_the_wheel_holds_every_kind_with_its_example(tmp_path):
    pip = sys.executable, "-m", "pip", "--quiet"
    subprocess.run(
        [*pip, "wheel", "--no-deps", "--no-build-isolation", "-w", tmp_path, ROOT], check=True
    )
    (wheel,), site = tmp_path.glob("*.whl"), tmp_path / "site"
    subprocess.run(
        [*pip, "install", "--no-deps", "--no-compile", "--target", site, wheel], check=True
    )
    line, environment = [sys.executable, "-c", SCRIPT, site], os.environ | {"PYTHONPATH": str(site)}
    printed = subprocess.check_output(line, cwd=tmp_path, env=environment, text=True)
    assert all(f"Planned {kind}\n" in printed for kind in KINDS)
    assert "RMS error" in printed
