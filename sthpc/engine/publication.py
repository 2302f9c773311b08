"""What a store shows of a plan: its layout when a run begins, and the results when it ends."""

import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set

from sthpc.engine.plan import Plan, ShardTask, Task, in_order
from sthpc.engine.sharding import with_shards_early
from sthpc.engine.store import layout, packs
from sthpc.engine.store.checking import check_records
from sthpc.engine.store.files import Verify
from sthpc.engine.store.journal import Kept
from sthpc.engine.store.packs import Extent
from sthpc.engine.store.relocation import relocate
from sthpc.engine.store.status import planned_costs, root_attributes, task_versions
from sthpc.engine.store.store import Store
from sthpc.engine.sweep.sweep import Sweep, about_failed_cases
from sthpc.errors import InputError, SthpcError, argument


class Publication:
    """`finished` holds the saved results, by key; the run adds to it."""

    def __init__(self, plan: Plan | Sweep, store: Store) -> None:
        self.plan = plan
        self.store = store
        self.tasks = with_shards_early(in_order(plan.goals))
        self.finished: dict[str, Kept] = {}
        if not store.is_new:
            self._read_journal()
        self._goal_keys = {goal.key for goal in plan.goals}
        self._failures: dict[str, str] = {}

    @property
    def is_complete(self) -> bool:
        # Judged by the plan that made the store, which an older release may have split differently.
        earlier = planned_costs(self.store.root)
        status = root_attributes(self.store.root).get("status")
        all_there = bool(earlier) and self.finished.keys() >= {*earlier, layout.PUBLISHED}
        return all_there and status == layout.COMPLETE and not self.store.is_rearranged

    def begin(self) -> None:
        store = self.store
        was_new = store.is_new
        costs = {task.key: task.seconds for task in self.tasks if task.saved}
        versions: dict[str, int] = {}
        for task in self.tasks:  # tasks of one name may have several functions
            versions[task.name] = max(task.version, versions.get(task.name, 1))
        if not was_new:
            self._keep_methods_apart(costs.keys(), versions)
        store.begin(costs, versions)
        shutil.rmtree(store.root / layout.FAILED, ignore_errors=True)  # those are tried again
        if isinstance(self.plan, Sweep) and not was_new:
            self._relocate()
        if not was_new:
            self._remove_spent_packs()
        self._show(layout.UNFINISHED, is_first=True)

    def _read_journal(self) -> None:
        finished = self.finished
        finished.clear()
        finished |= check_records(self.store.root, Verify.MODIFIED).finished
        # A shard that was lost, or a damaged pack, takes finished tiles with it.
        for tile in list(self._tiles_of_unwritten_shards()):
            if tile.key in finished and not finished[tile.key].blocks:
                del finished[tile.key]

    def _tiles_of_unwritten_shards(self) -> Iterator[Task]:
        for task in self.tasks:
            if isinstance(task, ShardTask) and task.key not in self.finished:
                yield from task.after

    def _remove_spent_packs(self) -> None:
        tiles = (self.finished.get(tile.key) for tile in self._tiles_of_unwritten_shards())
        needed = [block for kept in tiles if kept for block in kept.blocks]
        needed += [k.result for k in self.finished.values() if isinstance(k.result, Extent)]
        packs.remove_except(self.store.root, {extent.pack for extent in needed})

    def _relocate(self) -> None:
        """A sweep may have gained cases, or changed their order."""
        wanted = {}
        for task in self.tasks:
            places = [destination.files for destination in self.plan.destinations(task).values()]
            if any(places):
                wanted[task.key] = places
        if relocate(self.store.writer, wanted, {*self.store.owned(), *self.plan.arrays}):
            self._read_journal()

    def _keep_methods_apart(self, keys: Set[str], versions: Mapping[str, int]) -> None:
        """No map shows the tiles of two plans, even while it is unfinished."""
        root = self.store.root
        if planned_costs(root).keys() <= keys:
            return
        earlier = task_versions(root)
        if changed := [
            name for name, version in versions.items() if earlier.get(name, 1) != version
        ]:
            raise InputError(
                f"{root} was begun by sthpc {self.store.manifest.sthpc_version}, whose method "
                f"differs from this one's (in the step '{changed[0]}'). Finish it with that "
                f"release, or start afresh with {argument('overwrite')}."
            )
        self.store.remove_chunks_except(keys & self.finished.keys())

    def record_failure(self, abandoned: Iterable[Task], error: SthpcError) -> None:
        failures = {task.key: str(error) for task in abandoned if task.key in self._goal_keys}
        self._failures |= failures
        # On disk, for whichever part of a job array ends last.
        self.store.writer.write({f"{layout.FAILED}/{key}": str(error).encode() for key in failures})

    def end(self, alone: bool) -> None:
        """A part of a job array shows the results only if no other part has work left."""
        if self.store.is_new:
            self.begin()
        if not alone:
            self.finished |= check_records(self.store.root, Verify.SIZES).finished
            for path in (self.store.root / layout.FAILED).glob("*"):
                self._failures.setdefault(path.name, path.read_text("utf-8"))
        if all(task.key in self.finished for task in self.tasks if task.lasts):
            if temporary := [task.key for task in self.tasks if task.temporary]:
                self.store.writer.discard(temporary)
            packs.remove_except(self.store.root, ())
            self._show(layout.COMPLETE)
        elif self._failures and not self._goal_keys - self.finished.keys() - self._failures.keys():
            self._show(layout.CASES_FAILED)
        elif alone:
            self._show(layout.UNFINISHED)

    def reason_if_all_failed(self) -> str | None:
        all_failed = self._failures.keys() == self._goal_keys
        return self._failures[self.plan.goals[0].key] if all_failed else None

    def failure_among(self, goals: Sequence[Task]) -> SthpcError | None:
        if not (reasons := [self._failures[g.key] for g in goals if g.key in self._failures]):
            return None
        return SthpcError(about_failed_cases(reasons, len(goals)))

    def _show(self, status: str, is_first: bool = False) -> None:
        done = self._goal_keys & self.finished.keys()
        results = {key: self.store.writer.load(key, self.finished[key].result) for key in done}
        summary = self.plan.conclude(results, self._failures)
        self.store.show(self.plan.arrays, summary, status, is_first)
