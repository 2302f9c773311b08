"""Integration rules: nodes in theta, each with its own nodes in lambda; and predicting from one."""

from collections.abc import Sequence
from itertools import accumulate, pairwise, starmap
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from sthpc.errors import InputError
from sthpc.methods.arrays import Floats
from sthpc.methods.btg.mixture import Mixture
from sthpc.methods.btg.node import Node, NodePredictor
from sthpc.methods.btg.prior import Span
from sthpc.methods.btg.problem import Problem
from sthpc.methods.samples import Targets

_NEGLIGIBLE = 1e-8
_AT_A_SAMPLE = 1e-13  # no more of the variance than rounding leaves


class Rule(NamedTuple):
    """A row for each theta. The posterior weights are exp(log_prior + log_likelihood), scaled."""

    theta: Floats
    powers: Floats
    log_prior: Floats
    log_likelihood: Floats

    @property
    def weights(self) -> Floats:
        log_weights = self.log_prior + self.log_likelihood
        if not np.isfinite(log_weights).any():
            raise InputError("No theta of the prior gives a valid correlation matrix. Try another.")
        return softmax(log_weights)

    @property
    def effective_size(self) -> float:
        return float(1 / np.sum(self.weights.sum(axis=1) ** 2))

    def rows(self, which: np.ndarray | slice) -> "Rule":
        return Rule(*(part[which] for part in self))

    def without_negligible(self) -> "Rule":
        return self.rows(self.weights.sum(axis=1) > _NEGLIGIBLE)


def joined(rules: Sequence[Rule]) -> Rule:
    return Rule(*map(np.concatenate, zip(*rules, strict=True)))


def gauss_rule(powers: Floats, weights: Floats, count: int) -> tuple[Floats, Floats]:
    """The `count` nodes and weights that share the most moments with these, by Lanczos's method."""
    if len(powers) <= count:
        return powers, weights
    basis = [np.sqrt((weights + 1e-30) / (weights + 1e-30).sum())]
    for _ in range(count - 1):
        vector = powers * basis[-1]
        for _ in range(2):  # twice, or a narrow posterior would cost the basis its orthogonality
            vector -= (np.array(basis) @ vector) @ np.array(basis)
        basis.append(vector / np.linalg.norm(vector))
    nodes, vectors = np.linalg.eigh((np.array(basis) * powers) @ np.array(basis).T)
    return nodes, weights.sum() * vectors[0] ** 2


class Predictor:
    """The predictive distributions under a rule. Given its `nodes`, it serves a few targets."""

    def __init__(
        self,
        problem: Problem,
        rule: Rule,
        z_range: Span | None = None,
        renormalize: bool = False,
        nodes: Sequence[Node] = (),
    ) -> None:
        self.problem = problem
        self._options = z_range, renormalize
        rule = rule.without_negligible()
        kept = rule.weights > _NEGLIGIBLE / rule.powers.shape[1]
        self.weights = rule.weights[kept] / rule.weights[kept].sum()
        self._powers = rule.powers[kept]
        factored = nodes or (Node(problem, theta) for theta in rule.theta)
        self._nodes = [
            NodePredictor(node, powers[is_kept], inverted=not nodes)
            for node, powers, is_kept in zip(factored, rule.powers, kept, strict=True)
        ]

    def at(self, targets: Targets) -> Mixture:
        problem = self.problem
        positions = targets.positions
        terms = problem.basis(targets.places, targets.covariates).T
        centers, scales = np.empty((2, len(targets), len(self._powers)))
        edges = accumulate((len(node.spreads) for node in self._nodes), initial=0)
        for node, laws in zip(self._nodes, starmap(slice, pairwise(edges)), strict=True):
            centers[:, laws], left = node.laws(positions, terms)
            scales[:, laws] = (
                np.sqrt(np.where(left > _AT_A_SAMPLE, left, 0))[:, None] * node.spreads
            )
        return Mixture(
            problem, self.weights, self._powers, centers, scales, problem.freedom, *self._options
        )


def leave_each_out(problem: Problem, rule: Rule) -> Floats:
    """Log weights, centres and scales, each with a row for a sample and a column for a law."""
    parts = []
    for theta, powers, log_prior in zip(rule.theta, rule.powers, rule.log_prior, strict=True):
        log_likelihood, centers, scales = Node(problem, theta).leave_each_out(powers)
        parts.append([log_prior + log_likelihood, centers, scales])
    return np.concatenate([np.empty((3, problem.count, 0)), *map(np.array, parts)], axis=2)


def left_out_mixture(
    problem: Problem, rule: Rule, laws: Floats, z_range: Span | None, renormalize: bool
) -> Mixture:
    """From rows of `leave_each_out` that are free of NaN."""
    log_weights, centers, scales = map(np.ascontiguousarray, laws)
    weights = softmax(log_weights, axis=1)
    powers = rule.powers.ravel()
    return Mixture(
        problem, weights, powers, centers, scales, problem.freedom - 1, z_range, renormalize
    )
