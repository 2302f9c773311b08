"""Progress on standard error: a bar on a terminal, and occasional lines in a log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from sthpc.engine.progress import Progress, Watcher, duration_text

_FIRST_LINE_SECONDS = 5
_MOST_SECONDS_BETWEEN_LINES = 300


@contextmanager
def showing_progress(log: bool) -> Iterator[Watcher]:
    if sys.stderr and sys.stderr.isatty():
        with _bar() as watch:
            yield watch
    else:
        yield _Lines() if log else lambda progress: None


def _detail(progress: Progress) -> str:
    text = f"{progress.fraction:.0%}, {progress.tasks_done:,} of {progress.tasks_total:,} tasks"
    if (remaining := progress.seconds_remaining) is not None:
        text += f", about {duration_text(remaining)} left"
    return f"{text} ({progress.stage})" if progress.stage else text


@contextmanager
def _bar() -> Iterator[Watcher]:
    from rich import progress as widgets
    from rich.console import Console

    columns = widgets.SpinnerColumn(), widgets.BarColumn(), widgets.TextColumn("{task.description}")
    console = Console(stderr=True)
    with widgets.Progress(*columns, console=console, transient=True, refresh_per_second=5) as bar:
        line = bar.add_task("starting", total=None)
        yield lambda now: bar.update(
            line, total=1, completed=now.fraction, description=_detail(now)
        )


class _Lines:
    def __init__(self) -> None:
        self._started = time.monotonic()
        self._next_line: float = _FIRST_LINE_SECONDS

    def __call__(self, progress: Progress) -> None:
        elapsed = time.monotonic() - self._started
        if elapsed >= self._next_line:
            self._next_line = elapsed + min(elapsed, _MOST_SECONDS_BETWEEN_LINES)
            with suppress(OSError):  # a log on a full disk must not end the run
                print(f"After {duration_text(elapsed)}: {_detail(progress)}", file=sys.stderr)
