"""A store ends by the edition of the automatic methods that began it."""

import json

import pytest

import sthpc
from sthpc.engine.plan import in_order
from sthpc.engine.store.layout import EDITION, MANIFEST
from sthpc.engine.store.manifest import Manifest, read_manifest
from sthpc.kinds.job import Job


def begun(root, edition):
    for name, document in Manifest({"kind": "krige"}, edition=edition).documents().items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(json.dumps(document))
    return root


@pytest.mark.parametrize("edition", [1, EDITION])
def test_a_manifest_keeps_it_and_the_first_releases_has_no_such_key(edition, tmp_path):
    assert read_manifest(begun(tmp_path, edition)).edition == edition
    assert ("edition" in json.loads((tmp_path / MANIFEST).read_text())) == (edition > 1)


def test_a_later_one_is_refused(tmp_path):
    with pytest.raises(sthpc.InputError, match=r"newer sthpc.*Upgrade"):
        read_manifest(begun(tmp_path, EDITION + 1))


@pytest.mark.parametrize(
    ("began", "overwrite", "edition", "by_likelihood"),
    [(1, False, 1, False), (1, True, EDITION, True), (EDITION, False, EDITION, True)],
)
def test_an_automatic_job_is_planned_by_its_stores_edition(
    began, overwrite, edition, by_likelihood, job, tmp_path
):
    del job["covariance"]
    root = begun(tmp_path / "out.zarr", began)
    planned = Job(job, "job", tmp_path, "out").plan(root, 4e9, overwrite=overwrite)
    assert planned.manifest.edition == edition
    steps = {task.name for task in in_order(planned.plan.goals)}
    assert ("candidate" in steps) == by_likelihood
