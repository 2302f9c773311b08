"""Which tasks are still to run, and which of them can run now."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Sequence

from sthpc.engine.plan import ShardTask, Task

_LARGEST_BUNDLE = 200


class ReadyQueue:
    """Hands out tasks in the plan's order, each once all that it needs is there."""

    def __init__(self, tasks: Sequence[Task], finished: Container[str]) -> None:
        """`tasks` lists each task after those that it needs."""
        self._users_left: Counter[str] = Counter()
        self.tasks: list[Task] = []
        for task in reversed(tasks):
            if task.key not in finished and (task.lasts or task.key in self._users_left):
                self.tasks.append(task)
                self._users_left.update(need.key for need in task.prerequisites)
        self.tasks.reverse()
        self.seconds_left = sum(task.seconds for task in self.tasks)

        self._positions = {task.key: position for position, task in enumerate(self.tasks)}
        self._waiters: defaultdict[str, list[int]] = defaultdict(list)
        self._waiting_for: list[int] = []
        for position, task in enumerate(self.tasks):
            missing = [need.key for need in task.prerequisites if need.key not in finished]
            self._waiting_for.append(len(missing))
            for key in missing:
                self._waiters[key].append(position)
        self.conditional: defaultdict[str, list[Task]] = defaultdict(list)
        for task in self.tasks:
            if task.only_if:
                self.conditional[task.only_if.key].append(task)
        self._ready = [position for position, count in enumerate(self._waiting_for) if not count]
        self._taken: set[int] = set()
        self._closed: set[str] = set()
        self._alone: set[str] = set()
        self._has_tiles = False
        self._stages_shown: set[str] = set()

    @property
    def has_ready(self) -> bool:
        while self._ready and self._ready[0] in self._taken:
            heapq.heappop(self._ready)
        return bool(self._ready)

    def take(self, seconds: float) -> list[Task]:
        """The next task; or a bundle of quick ones, to run in turn for about so many seconds."""
        bundle: list[Task] = []
        unlocked: list[int] = []  # by tasks of this bundle
        supplied: Counter[int] = Counter()
        while (unlocked or self.has_ready) and len(bundle) < _LARGEST_BUNDLE:
            position = heapq.heappop(unlocked) if unlocked else self._ready[0]
            task = self.tasks[position]
            # Others wait for a temporary result, and would not hear of it until its bundle ends.
            can_share = task.lasts and task.key not in self._alone and task.seconds <= seconds
            # The first tile commits the store to this job, so it waits until the fits have passed.
            awaits_fits = bool(task.owns and self._waiting_for[position] and not self._has_tiles)
            # Dask knows a bundle by its first task, so each stage must once be the first.
            is_new_stage = task.name not in self._stages_shown
            if bundle and (awaits_fits or is_new_stage or task.only_if or not can_share):
                break
            self._stages_shown.add(task.name)
            self._has_tiles |= bool(task.owns)
            self._taken.add(position)
            bundle.append(task)
            seconds -= task.seconds
            if not can_share:
                break
            for waiter in self._waiters.get(task.key, ()):
                supplied[waiter] += 1
                is_unlocked = supplied[waiter] == self._waiting_for[waiter]
                # A shard is told where its tiles lie, which is not known before they are saved.
                is_shard = isinstance(self.tasks[waiter], ShardTask)
                if is_unlocked and not is_shard and waiter not in self._taken:
                    heapq.heappush(unlocked, waiter)
        return bundle

    def put_back(self, tasks: Iterable[Task], suspects: Iterable[str]) -> None:
        """From now on the `suspects` go alone, so that a failure points to one task."""
        self._alone.update(suspects)
        for task in tasks:
            if task.key not in self._closed:
                position = self._positions[task.key]
                self._taken.remove(position)
                if not self._waiting_for[position]:
                    heapq.heappush(self._ready, position)

    def finish(self, task: Task) -> None:
        for position in self._waiters.pop(task.key, ()):
            self._waiting_for[position] -= 1
            if not self._waiting_for[position]:
                heapq.heappush(self._ready, position)
        self._close(task)

    def abandon(self, failed: Task) -> list[Task]:
        """Give up a task, those waiting for it (which are returned), and what only they use."""
        blocked = {failed.key: failed}
        queue = [failed]  # it grows as the loops go
        for task in queue:
            for waiter in (self.tasks[position] for position in self._waiters.get(task.key, ())):
                if waiter.key not in blocked:
                    blocked[waiter.key] = waiter
                    queue.append(waiter)
        for task in queue:
            if self._close(task):
                useless = (need for need in task.prerequisites if not self.is_needed(need.key))
                queue += (need for need in useless if need.key in self._positions)
        return list(blocked.values())

    def is_needed(self, key: str) -> bool:
        return self._users_left[key] > 0

    def _close(self, task: Task) -> bool:
        if task.key in self._closed:
            return False
        self._closed.add(task.key)
        self._taken.add(self._positions[task.key])
        self._users_left.subtract(need.key for need in task.prerequisites)
        self.seconds_left -= task.seconds
        return True
