"""The steps that lead to the posterior, for one process or for many.

mode -> pilots -> proposal -> scans -> posterior
"""

import math
from typing import NamedTuple

import numpy as np

from sthpc.methods.btg import integration, parameters, reduction
from sthpc.methods.btg.integration import Proposal
from sthpc.methods.btg.parameters import Parameters
from sthpc.methods.btg.prior import Span
from sthpc.methods.btg.problem import Problem
from sthpc.methods.btg.reduction import Probes, Scan
from sthpc.methods.btg.rules import Rule, joined
from sthpc.methods.steps import Deferred, Step

SCAN_SIZE = 128
MOST_EFFORT = 64
_SECONDS_AT_THE_PROBES = 8e-4  # for each theta of a scan
_PILOTS = 2
_SCANS = 8
_DRAWS_IN_A_STEP = 100


class Posterior(NamedTuple):
    """`fine` has every node, `wide` those that validation reweights, and `small` those of a map.

    `error` estimates the largest in a predictive probability; it is NaN for draws from the prior.
    """

    fine: Rule
    wide: Rule
    small: Rule
    error: float
    effort: int = 1

    @property
    def is_drawn(self) -> bool:
        return math.isnan(self.error)


class _Adapted(NamedTuple):
    proposal: Proposal
    probes: Probes


def node_seconds(samples: int) -> float:
    """The rough cost of one theta."""
    return 5e-4 + 1e-8 * samples**2 + 1e-11 * samples**3


def scans_for_validation(samples: int) -> int:
    """Validation holds a law for each sample and node."""
    return 2 if samples <= 500 else 1


def by_scans(
    step: Step,
    problem: Deferred[Problem],
    samples: int,
    z_range: Span | None = None,
    effort: int = 1,
) -> Deferred[Posterior]:
    """A transformation of the user's own needs its `z_range`. The `effort` multiplies the scans,
    and the nodes that a map may keep."""
    node = node_seconds(samples)
    mode = step("mode", integration.locate, problem, seconds=200 * node)
    pilots = [
        step("pilot", _pilot, problem, mode, seed, seconds=SCAN_SIZE * node)
        for seed in range(_PILOTS)
    ]
    adapted = step("proposal", _adapt, problem, z_range, mode, *pilots, seconds=2 * node)
    scanning = 2 * SCAN_SIZE * (node + _SECONDS_AT_THE_PROBES)
    scans = [
        step("scan", _scan, problem, z_range, adapted, seed, seconds=scanning)
        for seed in range(_PILOTS, _PILOTS + _SCANS * effort)
    ]
    return step(
        "posterior", _from_scans, problem, z_range, adapted, *scans, seconds=50 * node * effort**2
    )


def by_draws(
    step: Step, problem: Deferred[Problem], samples: int, draws: int, seed: int
) -> Deferred[Posterior]:
    node = node_seconds(samples)
    spans = [(start, start + _DRAWS_IN_A_STEP) for start in range(0, draws, _DRAWS_IN_A_STEP)]
    parts = [
        step(
            "draws", integration.draw, problem, draws, seed, *span, seconds=_DRAWS_IN_A_STEP * node
        )
        for span in spans
    ]
    return step("posterior", _from_draws, *parts, seconds=node)


def _pilot(problem: Problem, proposal: Proposal, seed: int) -> Rule:
    return integration.evaluated(problem, *integration.nodes_of(problem, proposal, SCAN_SIZE, seed))


def _adapt(problem: Problem, z_range: Span | None, proposal: Proposal, *pilots: Rule) -> _Adapted:
    refitted = integration.refit(proposal, SCAN_SIZE, pilots)
    return _Adapted(refitted, reduction.choose_probes(problem, refitted, z_range))


def _scan(problem: Problem, z_range: Span | None, adapted: _Adapted, seed: int) -> Scan:
    nodes = integration.nodes_of(problem, adapted.proposal, SCAN_SIZE, seed)
    return reduction.examine(problem, *nodes, adapted.probes, z_range)


def _from_scans(
    problem: Problem, z_range: Span | None, adapted: _Adapted, *scans: Scan
) -> Posterior:
    effort = len(scans) // _SCANS
    small, error = reduction.reduce(problem, scans, adapted.probes, z_range, effort)
    rules = [scan.rule for scan in scans]
    wide = joined(rules[: scans_for_validation(problem.count)])
    return Posterior(joined(rules), wide, small, error, effort)


def _from_draws(*parts: Rule) -> Posterior:
    rule = joined(parts)
    return Posterior(rule, rule, rule.without_negligible(), np.nan)


def describe(problem: Problem, posterior: Posterior) -> Parameters:
    marginals = parameters.marginals(problem, posterior.fine)
    best = parameters.most_probable(problem, posterior.fine)
    return Parameters(marginals, best, parameters.without_maximum(problem.prior, best))
