"""The errors and warnings that users are meant to read."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_FLAGS = {"output": "-o", "overwrite": "--overwrite", "workers": "--workers"}
_PYTHON_ARGUMENTS = {"output": "`output`", "overwrite": "overwrite=True", "workers": "`workers`"}
_spellings = ContextVar("spellings", default=_PYTHON_ARGUMENTS)


def argument(name: str) -> str:
    """An argument of `run` for a message, as its reader would type it: in Python, or as a flag."""
    return _spellings.get()[name]


@contextmanager
def naming_flags() -> Iterator[None]:
    """While the command line is the caller."""
    token = _spellings.set(_FLAGS)
    try:
        yield
    finally:
        _spellings.reset(token)


class SthpcError(Exception):
    """A job did not finish. The message says why, and needs no traceback."""

    exit_status = 1


class InputError(SthpcError, ValueError):
    """The job or its data must change before it can run."""

    exit_status = 2


class Stopped(SthpcError):
    """The run ended early. Running the same job again resumes it."""

    exit_status = 75


class SthpcWarning(UserWarning):
    """The result stands, but something about it deserves a look."""
