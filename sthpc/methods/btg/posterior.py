"""The steps that lead to the posterior, for one process or for many.

mode -> pilots -> proposal -> scans -> posterior

A step's result may have been saved and loaded, so rules travel as plain tuples.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sthpc.methods.arrays import Plain
from sthpc.methods.btg import estimates, integration, reduction
from sthpc.methods.btg.integration import Proposal
from sthpc.methods.btg.prior import Span
from sthpc.methods.btg.problem import Problem
from sthpc.methods.btg.reduction import Probes
from sthpc.methods.btg.rules import Rule, joined

Saved = Sequence[Any]
Step = Callable[..., Any]  # of a name, its cost in nodes, a function and that function's arguments

SCAN_SIZE = 128
_PILOTS, _SCANS = 2, 8
_DRAWS_IN_A_STEP = 100


def scans_for_validation(samples: int) -> int:
    """Validation holds a law for each sample and node."""
    return 2 if samples <= 500 else 1


def by_scans(step: Step, problem: Any, z_range: Span | None = None) -> Any:
    """A transformation of the user's own needs its `z_range`."""
    mode = step("mode", 200, integration.locate, problem)
    pilots = [step("pilot", SCAN_SIZE, _pilot, problem, mode, seed) for seed in range(_PILOTS)]
    adapted = step("proposal", 2, _adapt, problem, z_range, mode, *pilots)
    scans = [
        step("scan", 2 * SCAN_SIZE, _scan, problem, z_range, adapted, _PILOTS + number)
        for number in range(_SCANS)
    ]
    return step("posterior", 50, _from_scans, problem, z_range, adapted, *scans)


def by_draws(step: Step, problem: Any, count: int, seed: int) -> Any:
    spans = [(start, start + _DRAWS_IN_A_STEP) for start in range(0, count, _DRAWS_IN_A_STEP)]
    parts = [
        step("draws", _DRAWS_IN_A_STEP, integration.draw, problem, count, seed, *span)
        for span in spans
    ]
    return step("posterior", 1, _from_draws, *parts)


def _pilot(problem: Problem, proposal: Saved, seed: int) -> Saved:
    return integration.evaluated(
        problem, *integration.nodes_of(problem, Proposal(*proposal), SCAN_SIZE, seed)
    )


def _adapt(problem: Problem, z_range: Span | None, proposal: Saved, *pilots: Saved) -> Saved:
    refitted = integration.refit(Proposal(*proposal), SCAN_SIZE, [Rule(*own) for own in pilots])
    return refitted, reduction.choose_probes(problem, refitted, z_range)


def _scan(problem: Problem, z_range: Span | None, adapted: Saved, seed: int) -> Saved:
    nodes = integration.nodes_of(problem, Proposal(*adapted[0]), SCAN_SIZE, seed)
    return reduction.examine(problem, *nodes, Probes(*adapted[1]), z_range)


def _from_scans(problem: Problem, z_range: Span | None, adapted: Saved, *scans: Saved) -> Plain:
    """`fine` has every node, `wide` those that validation reweights, and `small` those of a map."""
    examined = [(Rule(*rule), values) for rule, values in scans]
    small, error = reduction.reduce(problem, examined, Probes(*adapted[1]), z_range)
    rules = [rule for rule, _ in examined]
    wide = joined(rules[: scans_for_validation(problem.count)])
    return {"fine": joined(rules), "wide": wide, "small": small, "error": error}


def _from_draws(*parts: Saved) -> Plain:
    rule = joined([Rule(*part) for part in parts])
    return {"fine": rule, "wide": rule, "small": rule.without_negligible(), "error": np.nan}


def describe(problem: Problem, posterior: Plain) -> Plain:
    fine = Rule(*posterior["fine"])
    return {
        "marginals": estimates.marginals(problem, fine),
        "map": estimates.most_probable(problem, fine),
    }
