import warnings

import pytest

import sthpc


@pytest.fixture
def compute():
    """Returns the main results. The job's warnings are left in `.warnings`, as one text."""

    def compute_job(job):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sthpc.SthpcWarning)
            compute_job.result = sthpc.compute(job)
        compute_job.warnings = "\n".join(compute_job.result.attrs["warnings"])
        return compute_job.result.dataset

    return compute_job
