"""The plans of a sweep's cases, which the engine runs as it would one."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from sthpc.engine.plan import Destination, Plan, Task, in_order, is_packed
from sthpc.engine.results import Summary, Variable, count_of_cases, without_none
from sthpc.engine.store.zarr_format import chunk_name
from sthpc.engine.sweep.axes import Axis, cases_of
from sthpc.engine.sweep.overview import common_to, ranking
from sthpc.engine.sweep.stacking import Arrangement, Contents


class Part(NamedTuple):
    """One of `count` shares of the cases, for a task of a job array."""

    index: int  # type: ignore[assignment]
    count: int  # type: ignore[assignment]

    def share_of(self, goals: list[Task]) -> list[Task]:
        # Neighbouring cases have the most work in common.
        start = len(goals) * self.index // self.count
        stop = len(goals) * (self.index + 1) // self.count
        return goals[start:stop]


def about_failed_cases(reasons: Sequence[str], cases: int) -> str:
    return (
        f"{len(reasons):,} of {cases:,} cases failed. The first reason, of those in "
        f"`case_error`: {reasons[0]}"
    )


class Sweep:
    """Tasks with equal keys are one task, so whatever the cases share is done once.

    A `flat` sweep keeps the files of a stacked array in one folder, not in several for each case.
    """

    def __init__(self, axes: Sequence[Axis], plans: Sequence[Plan], flat: bool = False) -> None:
        self.axes = axes
        self.cases = list(cases_of(axes))
        self.plans = plans
        self.goals = [plan.summary for plan in plans]
        self.memory = max(plan.memory for plan in plans)
        arrangement = self._arrange([plan.known for plan in plans])
        self.arrays = arrangement.arrays
        self._stacked = arrangement.stacked
        for name in self._stacked if flat else ():
            self.arrays[name] = replace(self.arrays[name], separator=".")
        as_one = Plan(self.goals[0], self.arrays, Summary(arrangement.variables))
        self.disk = as_one.disk + sum(int(plan.temporary_disk) for plan in plans)
        self.files = as_one.files
        self._sizes = {axis.name: len(axis.steps) for axis in axes}
        self.known = common_to(self.cases, [plan.known for plan in plans])
        self.known |= Summary(lines={"Cases": count_of_cases(self._sizes)})

        self._cases_of_tile: defaultdict[str, list[int]] = defaultdict(list)
        for number, goal in enumerate(self.goals):
            for task in in_order([goal]):
                if task.owns:
                    self._cases_of_tile[task.key].append(number)

    def destinations(self, task: Task) -> dict[str, Destination]:
        if not task.owns:
            return {}
        numbers = self._cases_of_tile[task.key]
        cases = [self.cases[number] for number in numbers]
        found = {}
        for name in task.owns.arrays:
            array = self.plans[numbers[0]].arrays[name]
            index = array.whole_index(task.owns.index)
            if is_packed(task, array):
                files = []
            elif name in self._stacked:
                separator = self.arrays[name].separator
                files = [chunk_name(name, case.position + index, separator) for case in cases]
            else:
                files = [chunk_name(f"{case.group}/{name}", index) for case in cases]
            found[name] = Destination(array, files)
        return found

    def conclude(self, results: Mapping[str, Summary], failures: Mapping[str, str]) -> Summary:
        """All that is known, given the results and failures of the goals so far, by key."""
        summaries = []
        states = []
        scores = []
        for case, plan in zip(self.cases, self.plans, strict=True):
            key = plan.summary.key
            summary = plan.conclude(results, failures)
            states.append("done" if key in results else "failed" if key in failures else "pending")
            about = {
                "case_status": states[-1],
                "case_error": failures.get(key, ""),
                "case_warnings": "\n".join(summary.warnings),
                "case_settings": json.dumps(without_none(summary.chosen)),
                "case_group": case.group,
            }
            summaries.append(summary | Summary({name: Variable(v) for name, v in about.items()}))
            reached = (name for name in plan.scores if name in summary.variables)
            scores.append({name: summary.variables[name].values for name in reached})

        variables = self._arrange(summaries).variables
        if not any(name.startswith("cases/") for name in (*variables, *self.arrays)):
            del variables["case_group"]
        overview = Summary(variables, lines={"Cases": count_of_cases(self._sizes, states)})
        comparable = len({plan.subject for plan in self.plans}) == 1
        table = ranking(self.cases, scores, states, comparable)
        return common_to(self.cases, summaries) | overview | table

    def _arrange(self, summaries: Sequence[Summary]) -> Arrangement:
        pairs = zip(self.plans, summaries, strict=True)
        contents: list[Contents] = [{**plan.arrays, **summary.variables} for plan, summary in pairs]
        inputs = {name for plan in self.plans for name in plan.known.variables}
        return Arrangement(self.axes, self.cases, contents, inputs)
