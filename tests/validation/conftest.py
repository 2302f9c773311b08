import warnings

import pytest

import sthpc


@pytest.fixture
def krige():
    """Computes a job on a table of samples, whose values are `z`."""

    def compute(table, data=None, **sections):
        job = {"kind": "krige", "data": {"table": table, "value": "z"} | (data or {})} | sections
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sthpc.SthpcWarning)
            return sthpc.compute(job)

    return compute
