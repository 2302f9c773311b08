"""The Python API. Its imports are late, so that `import sthpc` and `sthpc --help` are instant."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sthpc.errors import InputError, SthpcWarning

if TYPE_CHECKING:
    import xarray

    from sthpc._result import Result


def run(
    job: str | os.PathLike[str] | Mapping[str, Any],
    output: str | os.PathLike[str] | None = None,
    client: Any = None,
    *,
    workers: int | None = None,
    overwrite: bool = False,
) -> "xarray.Dataset":
    """Run a job into a Zarr store, or resume it there, and open its results.

    Parameters
    ----------
    job : path or dict
        A job file, or a dict of the same settings. In a dict, paths are relative to the working
        directory, and a table may be a pandas DataFrame, as `table` in place of `path`.
    output : path, optional
        The store. By default `<job file's name>.zarr`, or for a dict `<kind>.zarr`.
    client : distributed.Client, optional
        A cluster of yours, whose workers can write to `output`. It is left running.
    workers : int, optional
        How many local processes to start, if there is no `client`. By default, as many as the
        CPUs, the memory and the work allow.
    overwrite : bool
        Start afresh, even if `output` holds the results of a different job.

    Returns
    -------
    xarray.Dataset
        The main results, read on demand. `sthpc.open` gives the groups.

    Raises
    ------
    InputError
        If the job or its data must change.
    SthpcError
        If the job, or a case of its sweep, did not finish. Finished work stays in the store.

    Examples
    --------
    >>> import tempfile, pandas as pd, sthpc
    >>> wells = pd.DataFrame({"x": [0, 4, 1, 5], "y": [0, 1, 5, 4], "depth": [1, 3, 2, 4]})
    >>> model = {"model": "exponential", "partial_sill": 1, "range": 3, "nugget": 0}
    >>> job = {"kind": "krige", "data": {"table": wells}, "covariance": model, "grid": {"step": 1}}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     results = sthpc.run(job, output=f"{folder}/depth.zarr", workers=1)
    ...     print(f"{results.prediction.sel(x=4, y=1).values:.2f}")
    3.00
    """
    from sthpc.engine.cluster.borrowed import BorrowedCluster
    from sthpc.engine.cluster.local import local_backend
    from sthpc.engine.display import showing_progress
    from sthpc.engine.run import Interrupted, run_plan
    from sthpc.kinds.job import load_job

    if workers is not None and not (
        client is None and isinstance(workers, Integral) and workers > 0
    ):
        raise InputError("workers must be 1 or more, and cannot be set along with a client.")
    if not isinstance(output, str | os.PathLike | None):
        raise InputError(
            f"output must be a path, not a {type(output).__name__}. Give a cluster as client=."
        )
    chosen = local_backend(workers) if client is None else nullcontext(BorrowedCluster(client))
    try:
        with chosen as backend:
            memory = backend.worker_memory()
            planned = load_job(job).plan(output, memory, backend.most_workers(), overwrite)
            with _noting(planned.plan.known.warnings), showing_progress(log=False) as watch:
                outcome = run_plan(
                    planned.plan, planned.manifest, planned.output, backend, overwrite, watch
                )
    except Interrupted as stop:
        raise KeyboardInterrupt(str(stop)) from None
    _warn([*outcome.notices, *outcome.attributes["warnings"]])
    if outcome.failure:
        raise outcome.failure
    return open(planned.output)


def compute(job: str | os.PathLike[str] | Mapping[str, Any]) -> "Result":
    """Compute a job in this process, on one CPU, and return the values that `run` would store.

    It starts no process and writes no store, so nothing is left to resume after Ctrl-C.

    Parameters
    ----------
    job : path or dict
        As for `run`: of any kind, and with or without a sweep.

    Returns
    -------
    Result
        Its `dataset` has the main results, and its `groups` the others, by name. If some cases of
        a sweep failed, a warning says so, and `case_error` says why.

    Raises
    ------
    InputError
        If the job or its data must change, or the results would not fit in memory.
    SthpcError
        If the job, or every case of its sweep, did not finish.

    Examples
    --------
    >>> import pandas as pd, sthpc
    >>> wells = pd.DataFrame({"x": [0, 4, 1, 5], "y": [0, 1, 5, 4], "depth": [1, 3, 2, 4]})
    >>> model = {"model": "exponential", "partial_sill": 1, "range": 3, "nugget": 0}
    >>> job = {"kind": "krige", "data": {"table": wells}, "covariance": model, "grid": {"step": 1}}
    >>> result = sthpc.compute(job)
    >>> print(f"{result.dataset.prediction.sel(x=4, y=1).values:.2f}")
    3.00
    """
    from sthpc._result import Result
    from sthpc.engine.display import showing_progress
    from sthpc.engine.in_process import MemoryBudget, compute_plan
    from sthpc.io.memory import available_memory
    from sthpc.kinds.job import load_job

    budget = MemoryBudget.of(available_memory())
    plan, manifest = load_job(job).plan_within(budget)
    budget.check_plan(plan)
    with _noting(plan.known.warnings), showing_progress(log=False) as watch:
        computed = compute_plan(plan, manifest, watch)
    _warn(computed.attributes["warnings"])
    if computed.failure:
        _warn([computed.failure])
    return Result(computed.variables, computed.attributes)


def open(store: str | os.PathLike[str], group: str | None = None) -> "xarray.Dataset":
    """Open a store's results. Warns if the store is unfinished.

    Parameters
    ----------
    store : path
        The `output` of a run.
    group : str, optional
        A group, such as "validation". By default, the main results.

    Returns
    -------
    xarray.Dataset
        Its values are read on demand. Those that are not computed yet read as NaN.

    Examples
    --------
    >>> import tempfile, pandas as pd, sthpc
    >>> wells = pd.DataFrame({"x": [0, 4, 1, 5], "y": [0, 1, 5, 4], "depth": [1, 3, 2, 4]})
    >>> model = {"model": "exponential", "partial_sill": 1, "range": 3, "nugget": 0}
    >>> with tempfile.TemporaryDirectory() as store:
    ...     _ = sthpc.run({"kind": "krige", "data": {"table": wells}, "covariance": model}, store)
    ...     sthpc.open(store, group="validation").observed.values
    array([1., 3., 2., 4.])
    """
    from sthpc.report.reading import open_results, unfinished_note

    root = Path(store).expanduser()
    results = open_results(root, group)
    if note := unfinished_note(root):
        _warn([note])
    return results


@contextmanager
def _noting(input_warnings: Iterable[str]) -> Iterator[None]:
    """A job that is refused midway shows the warnings about its input, which may be the cause."""
    try:
        yield
    except InputError as error:
        for warning in input_warnings:
            error.add_note(f"Warning: {warning}")
        raise


def _warn(messages: Iterable[str]) -> None:
    """At the line that called the API."""
    for message in messages:
        warnings.warn(message, SthpcWarning, stacklevel=3)
