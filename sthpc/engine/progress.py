"""How much of a run is done, and how long the rest will take."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

_WINDOW_SECONDS = 120  # the pace is taken over about this long, so that start-up soon drops out


@dataclass
class Progress:
    """Counts saved tasks, and their estimated seconds as `work`. `stage` is under way."""

    tasks_total: int
    work_total: float
    tasks_done: int = 0
    work_done: float = 0.0
    stage: str | None = None
    _history: deque[tuple[float, float]] = field(default_factory=deque, repr=False)

    def advance(self, work: float) -> None:
        self.tasks_done += 1
        self.work_done += work
        now = time.monotonic()
        self._history.append((now, self.work_done))
        while len(self._history) > 20 and now - self._history[0][0] > _WINDOW_SECONDS:
            self._history.popleft()

    @property
    def fraction(self) -> float:
        return min(self.work_done / self.work_total, 1.0) if self.work_total else 1.0

    @property
    def seconds_remaining(self) -> float | None:
        if len(self._history) < 3:
            return None
        # The later half: the first tasks also wait for imports and compilation.
        then, work_then = self._history[(len(self._history) - 1) // 2]
        now, _ = self._history[-1]
        if self.work_done - work_then < min(0.5, 0.05 * self.work_total):
            return None
        pace = (now - then) / (self.work_done - work_then)
        remaining = pace * (self.work_total - self.work_done) - (time.monotonic() - now)
        return remaining if remaining > 0 else None


Watcher = Callable[[Progress], None]


def duration_text(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
