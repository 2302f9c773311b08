"""The tasks that compute the posterior. Their results are saved, so rules travel as tuples."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sthpc.methods.btg import estimates, integration, reduction
from sthpc.methods.btg.integration import Proposal
from sthpc.methods.btg.model import SCANS_FOR_VALIDATION
from sthpc.methods.btg.prior import Prior
from sthpc.methods.btg.problem import Problem
from sthpc.methods.btg.reduction import Probes
from sthpc.methods.btg.rules import Rule, joined
from sthpc.methods.kriging.problem import Samples

Plain = Mapping[str, Any]
Saved = Sequence[Any]


@dataclass(frozen=True)
class Model:
    prior: Prior
    degree: int
    sphere: bool
    shift: float


def set_up(raw: Plain, model: Model) -> Problem:
    return Problem(Samples(**raw), model.prior, model.degree, model.sphere, model.shift)


def locate(problem: Problem) -> Saved:
    return integration.locate(problem)


def pilot(problem: Problem, proposal: Saved, size: int, seed: int) -> Saved:
    return integration.scan(problem, Proposal(*proposal), size, seed)


def adapt(problem: Problem, proposal: Saved, size: int, *pilots: Saved) -> Saved:
    refitted = integration.refit(Proposal(*proposal), size, [Rule(*own) for own in pilots])
    return refitted, reduction.choose_probes(problem, refitted, None)


def scan(problem: Problem, adapted: Saved, size: int, seed: int) -> Saved:
    rule = integration.scan(problem, Proposal(*adapted[0]), size, seed)
    return rule, reduction.examine(problem, rule, Probes(*adapted[1]), None)


def from_scans(problem: Problem, adapted: Saved, *scans: Saved) -> Plain:
    """`fine` has every node, `wide` those that validation reweights, and `small` those of a map."""
    rules = [Rule(*rule) for rule, _ in scans]
    examined = [(Rule(*rule), values) for _, (rule, values) in scans]
    small, error = reduction.reduce(problem, examined, Probes(*adapted[1]), None)
    wide = joined(rules[:SCANS_FOR_VALIDATION])
    return {"fine": joined(rules), "wide": wide, "small": small, "error": error}


def draw(problem: Problem, count: int, seed: int, start: int, stop: int) -> Saved:
    return integration.draw(problem, count, seed, slice(start, stop))


def from_draws(*parts: Saved) -> Plain:
    rule = joined([Rule(*part) for part in parts])
    return {"fine": rule, "wide": rule, "small": rule.without_negligible(), "error": np.nan}


def describe(problem: Problem, posterior: Plain) -> Plain:
    fine = Rule(*posterior["fine"])
    return {
        "marginals": estimates.marginals(problem, fine),
        "map": estimates.most_probable(problem, fine),
    }
