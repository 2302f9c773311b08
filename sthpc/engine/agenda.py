"""Which tasks are still to run, and which of them can run now."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Container, Sequence

from sthpc.engine.plan import Task


class Agenda:
    """Hands out tasks in the plan's order, each once all that it needs is there."""

    def __init__(self, tasks: Sequence[Task], finished: Container[str]) -> None:
        """`tasks` lists each task after those that it needs."""
        self._users_left: Counter[str] = Counter()
        self.tasks: list[Task] = []
        for task in reversed(tasks):
            wanted = task.key not in finished if task.saved else task.key in self._users_left
            if wanted:
                self.tasks.append(task)
                self._users_left.update({need.key for need in task.needs if not need.saved})
        self.tasks.reverse()

        self._ready: list[int] = []
        self._waiting_for: list[int] = []
        self._waiters: defaultdict[str, list[int]] = defaultdict(list)
        for position, task in enumerate(self.tasks):
            missing = {need.key for need in task.needs if need.key not in finished}
            self._waiting_for.append(len(missing))
            for key in missing:
                self._waiters[key].append(position)
            if not missing:
                self._ready.append(position)

    @property
    def has_ready(self) -> bool:
        return bool(self._ready)

    def take(self) -> Task:
        return self.tasks[heapq.heappop(self._ready)]

    def finish(self, task: Task) -> list[str]:
        """Returns the keys of the results in memory that nothing needs any more."""
        for position in self._waiters.pop(task.key, ()):
            self._waiting_for[position] -= 1
            if not self._waiting_for[position]:
                heapq.heappush(self._ready, position)
        used = {need.key for need in task.needs if not need.saved}
        self._users_left.subtract(used)
        return [key for key in used if not self._users_left[key]]
