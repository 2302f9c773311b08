"""The errors and warnings that users are meant to read."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_FLAGS = {"output": "-o", "overwrite": "--overwrite", "workers": "--workers"}
_PYTHON_ARGUMENTS = {"output": "`output`", "overwrite": "overwrite=True", "workers": "`workers`"}
_spellings = ContextVar("spellings", default=_PYTHON_ARGUMENTS)


def argument(name: str) -> str:
    """An argument of `run` for a message, as its reader would type it: in Python, or as a flag.

    Call it as the message is made, on the caller's thread. At import, on another thread or in a
    worker it gives Python's spelling.
    """
    return _spellings.get()[name]


@contextmanager
def naming_flags() -> Iterator[None]:
    """Within this context, `argument` gives the command line's flags."""
    token = _spellings.set(_FLAGS)
    try:
        yield
    finally:
        _spellings.reset(token)


class SthpcError(Exception):
    """A job did not finish. The message says why, and needs no traceback.

    It is the base of sthpc's errors. `exit_status` is that of the `sthpc` command: here, 1.

    >>> import sthpc
    >>> try:
    ...     sthpc.open("none.zarr")
    ... except sthpc.SthpcError as error:
    ...     print(error)
    none.zarr does not exist. Name the .zarr folder that `sthpc run` wrote.
    """

    exit_status = 1


class InputError(SthpcError, ValueError):
    """The job or its data must change before it can run. It is also a `ValueError`.

    >>> import sthpc
    >>> try:
    ...     sthpc.open("none.zarr")
    ... except sthpc.InputError as error:
    ...     print(error.exit_status)
    2
    """

    exit_status = 2


class Stopped(SthpcError):
    """The run ended early, on a signal or a full disk. Running the same job again resumes it.

    Its exit status tells a script that the job is worth another run:

    >>> import sthpc
    >>> sthpc.Stopped.exit_status
    75
    """

    exit_status = 75


class SthpcWarning(UserWarning):
    """The result stands, but something about it deserves a look.

    A job's warnings are also kept in its results, as the attribute `warnings`. To silence them:

    >>> import warnings
    >>> import sthpc
    >>> with warnings.catch_warnings(action="ignore", category=sthpc.SthpcWarning):
    ...     warnings.warn("Two samples share a place.", sthpc.SthpcWarning)
    """
