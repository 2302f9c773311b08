"""The Python API. Its imports are late, so that `import sthpc` and `sthpc --help` are instant."""

import os
import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sthpc.errors import InputError, SthpcWarning

if TYPE_CHECKING:
    import xarray


def run(
    job: str | os.PathLike[str] | Mapping[str, Any],
    output: str | os.PathLike[str] | None = None,
    client: Any = None,
    *,
    workers: int | None = None,
    overwrite: bool = False,
) -> "xarray.Dataset":
    """Run or resume a job, given as a file or as a dict of the same settings; open its results.

    `output` defaults to `<job name>.zarr`, or for a dict `<kind>.zarr`. The job runs on `client`, a
    `distributed.Client` whose workers can write to `output`, or else on local `workers`.
    """
    from sthpc.engine.cluster.borrowed import BorrowedCluster
    from sthpc.engine.cluster.local import local_backend
    from sthpc.engine.display import showing_progress
    from sthpc.engine.run import Interrupted, run_plan
    from sthpc.kinds.job import load_job

    if workers is not None and (client is not None or workers < 1):
        raise InputError("workers must be 1 or more, and cannot be set along with a client.")
    chosen = local_backend(workers) if client is None else nullcontext(BorrowedCluster(client))
    try:
        with chosen as backend:
            planned = load_job(job).plan(output, backend.worker_memory())
            with showing_progress(log=False) as watch:
                outcome = run_plan(
                    planned.plan, planned.manifest, planned.output, backend, overwrite, watch
                )
    except Interrupted as stop:
        raise KeyboardInterrupt(str(stop)) from None
    for warning in outcome.attributes["warnings"]:
        warnings.warn(warning, SthpcWarning, stacklevel=2)
    if outcome.failure:
        raise outcome.failure
    return open(planned.output)


def open(store: str | os.PathLike[str], group: str | None = None) -> "xarray.Dataset":
    """Open a store's main results, or one of its groups. Warns if the store is unfinished."""
    from sthpc.report.reading import open_results, unfinished_note

    results = open_results(root := Path(store).expanduser(), group)
    if note := unfinished_note(root):
        warnings.warn(note, SthpcWarning, stacklevel=2)
    return results
