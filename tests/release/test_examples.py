"""The first release's examples give its values. See tests/data/release-1/README.md."""

import importlib
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sthpc.kinds.job import KINDS
from tests.release.fixtures import (
    CORRELOGRAM_PARAMETERS,
    EXAMPLES,
    FITTED_TEXTS,
    NUMBER,
    defaults_of,
    digest_of,
    manual_programs,
    without_numbers,
)
from tests.support import reference

VALUES = reference("release-1/values.json")
DEFAULTS = reference("release-1/defaults.json")
PROGRAMS = manual_programs()

# An optimiser stops at a point that moves with the rounding of the processor at hand.
FITTED = 1e-4
# These leave the model to sthpc, so they give the release's values only if they name its method.
AUTOMATIC_JOBS = "sic97", "sic97-holdout"
AUTOMATIC_PROGRAM = "python-1"


@pytest.mark.parametrize("name", VALUES)
def test_an_example_job_gives_the_releases_values(name, with_example_data, run):
    method = '\n[covariance]\nfit = "variogram"\n' if name in AUTOMATIC_JOBS else ""
    Path("job.toml").write_text((EXAMPLES / "jobs" / f"{name}.toml").read_text() + method)
    run("job.toml")
    found = digest_of(run.store)
    expected = dict(VALUES[name])
    assert found["inputs"] == expected.pop("inputs"), "the example's data have changed"
    for variable, then in expected.items():
        now = found[variable]
        assert now["sizes"] == then["sizes"], variable
        if variable in FITTED_TEXTS:
            assert without_numbers(now["text"]) == without_numbers(then["text"]), variable
        else:
            assert now.get("text") == then.get("text"), variable
        assert now.get("finite") == then.get("finite"), variable
        if variable in CORRELOGRAM_PARAMETERS:
            continue
        numbers = np.array(then.get("numbers", []))
        margin = max(FITTED * np.abs(numbers[np.isfinite(numbers)]).max(initial=0), 1e-13)
        assert_allclose(now.get("numbers", []), numbers, rtol=0, atol=margin, err_msg=variable)


def test_an_automatic_job_keeps_every_variable_and_group(with_example_data, run):
    Path("job.toml").write_text((EXAMPLES / "jobs" / "sic97-holdout.toml").read_text())
    assert "by likelihood" in run("job.toml").summary["Covariance"]
    found = digest_of(run.store)
    for variable, then in VALUES["sic97-holdout"].items():
        assert found[variable].get("sizes", {}).keys() == then.get("sizes", {}).keys(), variable


@pytest.mark.parametrize("name", PROGRAMS)
def test_a_program_of_the_manual_prints_the_releases_values(name, run_program):
    program, printed = PROGRAMS[name]
    if name == AUTOMATIC_PROGRAM:
        program = program.replace('"krige",', '"krige", "covariance": {"fit": "variogram"},')
    found = [float(number) for number in NUMBER.findall(run_program(program))]
    expected = [float(number) for number in NUMBER.findall(printed)]
    assert expected
    is_fitted = name in ("btg-1", "python-1", "starima-1")
    assert_allclose(found, expected, rtol=FITTED if is_fitted else 1e-7)


@pytest.mark.parametrize("kind", DEFAULTS)
def test_every_key_keeps_its_default(kind):
    """The release's stores do not list their defaults, so a change would go unnoticed in them."""
    defaults = defaults_of(importlib.import_module(KINDS[kind]).Settings)
    assert {key: defaults.get(key, "no such key") for key in DEFAULTS[kind]} == DEFAULTS[kind]
