"""What the mathematics may ask of the run that calls it, without knowing the engine."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path


class Host:
    """This one stands for a notebook. A run's workers have their own."""

    # A folder that all of the run's workers see, and that goes when the run ends.
    shared_folder: Path | None = None

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Tell the user what is going on meanwhile, such as "compiling"."""
        yield

    def warn(self, message: str) -> None:
        """It is said once, and not stored."""
        warnings.warn(message, stacklevel=2)


_current: ContextVar[Host | None] = ContextVar("host", default=None)


def current_host() -> Host:
    return _current.get() or Host()


@contextmanager
def hosted_by(host: Host) -> Iterator[None]:
    token = _current.set(host)
    try:
        yield
    finally:
        _current.reset(token)
