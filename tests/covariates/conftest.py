import warnings

import pytest

import sthpc


@pytest.fixture
def compute(tmp_path, monkeypatch):
    """Of kriging by default, from an empty folder. Its warnings are left in `.warnings`."""
    monkeypatch.chdir(tmp_path)

    def computed(job):
        with warnings.catch_warnings(action="ignore", category=sthpc.SthpcWarning):
            return sthpc.compute({"kind": "krige"} | job)

    return computed
