"""Planning every case of a sweep, for any kind of job."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from sthpc._machine import size_text
from sthpc.engine.plain import fingerprint
from sthpc.engine.plan import Plan
from sthpc.engine.resources import MOST_CHUNKS, Budget
from sthpc.engine.store.manifest import Manifest, flatten
from sthpc.engine.sweep.axes import Axis, Case, cases_of
from sthpc.engine.sweep.sweep import Sweep
from sthpc.errors import InputError
from sthpc.jobfile.reading import set_key

Planner = Callable[[dict[str, Any], Budget], tuple[Plan, Manifest]]

# With such cases, most of what a store makes would be folders.
_MANY_CASES = 50
_FEW_TILES = 8


def plan_sweep(
    base: dict[str, Any],
    axes: Sequence[Axis],
    plan_one: Planner,
    budget: Budget,
) -> tuple[Sweep, Manifest]:
    cases = list(cases_of(axes))
    budget = replace(budget, workers=math.ceil(budget.workers / len(cases)))
    plans = []
    manifests = []
    tiles = 0
    disk = 0
    for case in cases:
        plan, manifest = _plan_case(base, case, plan_one, budget)
        plans.append(plan)
        manifests.append(manifest)
        tiles += max((math.prod(array.chunk_counts) for array in plan.arrays.values()), default=0)
        disk += sum(array.written_bytes for array in plan.arrays.values())
        _check_size(len(plans), len(cases), tiles, disk, budget)

    manifest = _manifest_of(base, axes, cases, manifests)
    # Stacked cases need one tile shape: the smallest that any asks for.
    chunks: dict[str, list[int]] = {}
    for key, shape in (pair for of_case in manifests for pair in of_case.chunks.items()):
        chunks[key] = min(chunks.get(key, shape), shape, key=math.prod)
    for number, of_case in enumerate(manifests):
        if any(shape != chunks[key] for key, shape in of_case.chunks.items()):
            agreed = replace(budget, chunks=chunks)
            plans[number], _ = _plan_case(base, cases[number], plan_one, agreed)
    flat = budget.has_shards and len(cases) >= _MANY_CASES and tiles < _FEW_TILES * len(cases)
    return Sweep(axes, plans, flat), replace(manifest, chunks=chunks)


def _plan_case(
    base: dict[str, Any], case: Case, plan_one: Planner, budget: Budget
) -> tuple[Plan, Manifest]:
    document = copy.deepcopy(base)
    try:
        # A whole table goes in before any single key of it.
        for key in sorted(case.values, key=len):
            set_key(document, key, copy.deepcopy(case.values[key]))
        return plan_one(document, budget)
    except InputError as error:
        raise InputError(f"In the case {case.name}:\n{error}") from None


def _check_size(planned: int, cases: int, tiles: int, disk: int, budget: Budget) -> None:
    """From the first cases on, at the rate so far if that is far beyond the limit."""
    scale = max(cases / planned / 10, 1)
    advice = "Use fewer cases, or make each smaller."
    if disk * scale > budget.disk:
        raise InputError(
            f"The sweep's {cases:,} cases need about {size_text(disk * cases / planned)} of "
            f"disk, and there is room for {size_text(budget.disk)} at {budget.output}. {advice}"
        )
    if tiles * scale > MOST_CHUNKS:
        raise InputError(
            f"The sweep's {cases:,} cases make about {tiles * cases // planned:,} tiles; "
            f"the limit is {MOST_CHUNKS:,}. {advice}"
        )


def _manifest_of(
    base: Mapping[str, Any],
    axes: Sequence[Axis],
    cases: Sequence[Case],
    manifests: Sequence[Manifest],
) -> Manifest:
    sweep: dict[str, Any] = {}
    for axis in axes:
        if axis.name == "case":
            sweep["cases"] = list(axis.steps)
        else:
            sweep |= {key: [step[key] for step in axis.steps] for key in axis.steps[0]}
    inputs = {}
    digests = {}
    defaults: dict[str, Any] = {}
    for case, manifest in zip(cases, manifests, strict=True):
        for key, checksum in manifest.inputs.items():
            is_shared = manifests[0].inputs.get(key) == checksum and key not in case.values
            inputs[key if is_shared else f"{key} ({_setting(manifest.settings, key)})"] = checksum
        digests[case.name] = fingerprint(dict(flatten(manifest.settings)) | manifest.inputs)
        swept = dict(flatten(case.values))
        defaults |= {key: value for key, value in manifest.defaults.items() if key not in swept}
    return Manifest({**base, "sweep": sweep}, inputs, digests, defaults=defaults)


def _setting(settings: Any, key: str) -> Any:
    """At a dotted key, or as far along it as there are tables and lists."""
    for part in key.split("."):
        if isinstance(settings, list):
            settings = settings[int(part) - 1]
        elif isinstance(settings, Mapping):
            settings = settings[part]
    return settings
