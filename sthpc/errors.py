"""The errors and warnings that users are meant to read."""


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
