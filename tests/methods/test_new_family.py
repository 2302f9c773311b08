"""The class that docs/architecture.md shows is all that a new covariance model needs."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from tests.support import ROOT, wavy_samples

PROGRAM = """
import json, sys, warnings
import numpy as np, pandas as pd
import sthpc
from sthpc.methods.arrays import Floats
from sthpc.methods.covariance.families import Family

{family}

warnings.simplefilter("ignore", sthpc.SthpcWarning)
found = {{}}
for name, job in json.load(sys.stdin).items():
    for section in {{"data", "points"}} & job.keys():
        job[section]["table"] = pd.DataFrame(job[section]["table"])
    results = sthpc.compute(job).dataset
    found[name] = {{key: variable.values.tolist() for key, variable in results.items()}}
print(json.dumps(found))
"""
SAMPLES = wavy_samples(40) | {"t": np.arange(40) % 4}
TARGETS = {"x": np.array([20.0, 71.0]), "y": np.array([30.0, 12.0]), "t": np.array([1, 2.5])}
GIVEN = {"model": "pentaspherical", "partial_sill": 1, "range": 45}


def job(kind, **tables):
    data, points = ({k: v.tolist() for k, v in table.items()} for table in (SAMPLES, TARGETS))
    data = {"table": data, "value": "z"} | tables.pop("data", {})
    return {"kind": kind, "data": data, "points": {"table": points}} | tables


@pytest.fixture(scope="module")
def found():
    (family,) = re.findall(r"```py\n(.*?)```", (ROOT / "docs/architecture.md").read_text(), re.S)
    in_time = {"structure": "metric", "joint": GIVEN | {"nugget": 0}, "time_scale": 5}
    prior = {"correlation": "pentaspherical", "theta1": 45, "distance_unit": 1, "lambda": 1}
    jobs = {
        "global": job("krige", covariance=GIVEN | {"nugget": 0}),
        "local": job("krige", covariance=GIVEN | {"nugget": 0}, neighbors={"radius": 999}),
        "time": job("krige", covariance=in_time, data={"time": "t"}),
        "btg": job("btg", prior=prior),
        "variogram": job("krige", covariance={"model": "pentaspherical"}),
        "likelihood": job("krige", covariance={"model": "pentaspherical"}, likelihood={}),
        "correlogram": {
            "kind": "correlogram",
            "model": {"form": "multiplicative", "rho_space": 0.2, "rho_time": 0.5},
            "lags": {"time": 8, "space": 8},
            "fit": {"structures": ["separable"], "models": ["pentaspherical"]},
        },
    }
    program = [sys.executable, "-c", PROGRAM.format(family=family)]
    done = subprocess.run(program, input=json.dumps(jobs), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize(
    ("name", "time_scale"), [("global", 0), ("local", 0), ("time", 5), ("btg", 0)]
)
def test_it_predicts_as_the_kriging_equations_say(found, name, time_scale):
    """With all its parameters fixed and no transform, BTG's median is ordinary kriging."""
    samples, targets = (np.c_[t["x"], t["y"], time_scale * t["t"]] for t in (SAMPLES, TARGETS))
    r = np.minimum(cdist(samples, np.vstack([samples, targets])) / 45, 1)
    covariances = (1 - r) ** 3 * (1 + 9 * r / 8 + 3 * r**2 / 8)
    system = np.block([[covariances[:, :40], np.ones((40, 1))], [np.ones(40), 0]])
    weights = np.linalg.solve(system, np.vstack([covariances[:, 40:], np.ones(2)]))[:40]
    assert_allclose(found[name]["prediction"], SAMPLES["z"] @ weights, rtol=1e-7)


@pytest.mark.parametrize("name", ["variogram", "likelihood"])
def test_it_is_fitted(found, name):
    assert found[name]["model"] == "pentaspherical"
    assert found[name]["practical_range"] == found[name]["range"]
    assert found[name]["rmse"] < 0.7 * SAMPLES["z"].std()


def test_it_is_fitted_to_a_correlogram(found):
    assert 0 < found["correlogram"]["ress"] < 0.1
