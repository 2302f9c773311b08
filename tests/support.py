"""Paths, reference values and small helpers for all tests."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).parents[1]
DATA = ROOT / "configs" / "data"
REFERENCE = ROOT / "tests" / "data"
STHPC = [sys.executable, "-m", "sthpc"]
MODEL = {"model": "exponential", "partial_sill": 1.0, "range": 20.0, "nugget": 0.1}

_GSTAT_MODELS = {"Exp": "exponential", "Sph": "spherical", "Gau": "gaussian", "Mat": "matern"}

# Long simulations, and variants of what other tests cover.
slow = pytest.mark.skipif(not os.environ.get("STHPC_TEST_SLOW"), reason="see `make test-all`")


def reference(name):
    path = REFERENCE / name
    return json.loads(path.read_text()) if path.suffix == ".json" else pd.read_csv(path)


def from_gstat(model):
    settings = {"model": _GSTAT_MODELS[model["model"]], "partial_sill": model["psill"]}
    settings |= {"range": model["range"], "nugget": model["nugget"]}
    return settings | ({"smoothness": model["kappa"]} if "kappa" in model else {})


def write_table(path, **columns):
    pd.DataFrame(columns).to_csv(path, index=False)
    return str(path)


def wavy_samples(count, seed=0):
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(0, 100, count), rng.uniform(0, 60, count)
    return {"x": x, "y": y, "z": 5 + np.sin(x / 9) + np.cos(y / 7) + rng.normal(0, 0.2, count)}


def grid(x, y):
    keys = "start", "stop", "step"
    return {"x": dict(zip(keys, x, strict=True)), "y": dict(zip(keys, y, strict=True))}


def command(*arguments, **options):
    line = [*STHPC, *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, timeout=240, **options)


def require(condition, lacking):
    """Skip, with the reason; but where everything should be there, fail."""
    if not condition:
        (pytest.fail if os.environ.get("STHPC_TEST_ALL") else pytest.skip)(f"needs {lacking}")


def wait_until(condition, seconds=90, pause=0.02):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(pause)


def chunk_stamps(store, array="prediction"):
    """Tells a chunk that was left alone from one that was written again."""
    found = [*(store / array / "c").rglob("[0-9]*"), *(store / array).glob("c.*")]
    files = (path for path in found if path.is_file())
    return {path: (path.stat().st_ino, path.stat().st_mtime_ns) for path in files}
