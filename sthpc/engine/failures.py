"""What a failed task means for its run."""

import traceback
from collections import Counter
from contextlib import suppress

from sthpc.engine.plan import Task
from sthpc.engine.store.layout import FAILURES
from sthpc.engine.store.writer import Writer
from sthpc.errors import SthpcError, argument

ATTEMPTS = 3


class Attempts:
    def __init__(self, writer: Writer) -> None:
        self._log = writer.root / FAILURES
        self._failed: Counter[str] = Counter()

    def final_error(self, task: Task, error: Exception) -> SthpcError | None:
        """None if the task deserves another attempt; or else the error to report."""
        if isinstance(error, SthpcError):  # it has said why, and would only say so again
            return error
        self._failed[task.key] += 1
        with suppress(OSError), self._log.open("a") as log:
            print(f"{task.label}, attempt {self._failed[task.key]}:", file=log)
            traceback.print_exception(error, file=log)
        if self._failed[task.key] < ATTEMPTS:
            return None
        cause = f"{type(error).__name__}: {error}"
        if type(error).__name__ in ("KilledWorker", "MemoryError"):
            cause = f"its worker died or ran out of memory. Try fewer {argument('workers')}"
        return SthpcError(
            f"The task '{task.label}' failed {ATTEMPTS} times: {cause}. "
            f"The details are in {self._log}."
        )
