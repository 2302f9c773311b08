"""Finding the posterior, and covering it with nodes.

Theta is integrated by quasi-Monte Carlo importance sampling in the logits of its prior, from a
heavy-tailed proposal fitted to the posterior. An eighth as many nodes again come from the prior, in
case the proposal misses a mode. Lambda is integrated by Gauss-Legendre where the posterior lies.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, log_expit, logit, logsumexp, softmax, stdtrit

from sthpc.methods.arrays import Floats
from sthpc.methods.btg.node import Node
from sthpc.methods.btg.prior import Span
from sthpc.methods.btg.problem import Problem
from sthpc.methods.btg.rules import Rule
from sthpc.methods.btg.solver import t_density

_TAIL_FREEDOM = 5
_POWERS = 32


class Proposal(NamedTuple):
    center: Floats
    factor: Floats
    powers: Span


def power_grid(span: Span, count: int = _POWERS) -> tuple[Floats, Floats]:
    """Nodes, and the logarithms of their weights."""
    nodes, weights = np.polynomial.legendre.leggauss(count if span[0] < span[1] else 1)
    return span[0] + (span[1] - span[0]) * (nodes + 1) / 2, np.log(weights)


def _sobol(dimensions: int, count: int, seed: int) -> Floats:
    from scipy.stats import qmc

    return np.clip(qmc.Sobol(dimensions, seed=seed).random(count), 1e-9, 1 - 1e-9)


def _log_logistic(points: Floats) -> Floats:
    return (log_expit(points) + log_expit(-points)).sum(axis=-1)


def locate(problem: Problem) -> Proposal:
    """The posterior's mode and curvature, and the span of lambda that matters."""
    prior = problem.prior
    dimensions = len(prior.free)
    powers, log_weights = power_grid(prior.power, 256)

    def over_powers(point: Floats) -> Floats:
        return Node(problem, prior.theta_at(expit(point[None]))[0]).log_likelihood(powers)

    def cost(point: Floats) -> float:
        return min(-logsumexp(over_powers(point) + log_weights) - _log_logistic(point), 1e30)

    center = np.empty(0)
    factor = np.empty((0, 0))
    if dimensions:
        start = min(logit(_sobol(dimensions, 8 * 2**dimensions, 0)), key=cost)
        simplex = start + np.vstack([np.zeros(dimensions), np.eye(dimensions)])
        options = {"initial_simplex": simplex, "xatol": 0.02, "fatol": 0.02}
        center = minimize(cost, start, method="Nelder-Mead", options=options).x
        steps = 0.1 * np.eye(dimensions)
        curvature = np.empty((dimensions, dimensions))
        for i, j in itertools.combinations_with_replacement(range(dimensions), 2):
            corners = itertools.product((1, -1), repeat=2)
            second = sum(a * b * cost(center + a * steps[i] + b * steps[j]) for a, b in corners)
            curvature[i, j] = curvature[j, i] = second / 0.04
        values, vectors = np.linalg.eigh(curvature)
        factor = vectors / np.sqrt(np.clip(values, 0.25, 1e6))

    log_likelihood = over_powers(center)
    inside = np.flatnonzero(log_likelihood >= log_likelihood.max() - 40)
    ends = np.concatenate([prior.power[:1], powers, prior.power[1:]])
    return Proposal(center, factor, (float(ends[inside[0]]), float(ends[inside[-1] + 2])))


def place(proposal: Proposal, count: int, seed: int) -> tuple[Floats, Floats]:
    """Points in the logits, and the logarithms of the prior's density over their own."""
    center, factor, _ = proposal
    if not len(center):
        return np.empty((1, 0)), np.zeros(1)
    near = center + stdtrit(_TAIL_FREEDOM, _sobol(len(center), count, 2 * seed)) @ factor.T
    points = np.vstack([near, logit(_sobol(len(center), count // 8, 2 * seed + 1))])
    standard = np.linalg.solve(factor, (points - center).T)
    log_near = np.log(t_density(standard, _TAIL_FREEDOM)).sum(axis=0) - np.linalg.slogdet(factor)[1]
    log_prior = _log_logistic(points)
    return points, log_prior - np.logaddexp(log_near, log_prior - np.log(8))


def nodes_of(
    problem: Problem, proposal: Proposal, count: int, seed: int
) -> tuple[Floats, Floats, Floats]:
    """A rule's theta, powers and log_prior."""
    points, log_ratios = place(proposal, count, seed)
    powers, log_weights = power_grid(proposal.powers)
    theta = problem.prior.theta_at(expit(points))
    return theta, np.tile(powers, (len(theta), 1)), log_ratios[:, None] + log_weights


def evaluated(problem: Problem, theta: Floats, powers: Floats, log_prior: Floats) -> Rule:
    found = [Node(problem, theta[k]).log_likelihood(powers[k]) for k in range(len(theta))]
    return Rule(theta, powers, log_prior, np.reshape(found, powers.shape))


def refit(proposal: Proposal, count: int, pilots: Sequence[Rule]) -> Proposal:
    """From the posterior's moments at the `nodes_of` this proposal, whose seeds count from 0."""
    if not len(proposal.center):
        return proposal
    points = np.vstack([place(proposal, count, seed)[0] for seed in range(len(pilots))])
    weights = softmax(
        np.concatenate([logsumexp(p.log_prior + p.log_likelihood, axis=1) for p in pilots])
    )
    center = weights @ points
    covariance = (points - center).T * weights @ (points - center)
    # Where few points carry the weight, their moments say less than the curvature did.
    trust = 1 / (1 + 5 * np.sum(weights**2))
    covariance = trust * covariance + (1 - trust) * proposal.factor @ proposal.factor.T
    return Proposal(center, np.linalg.cholesky(covariance), proposal.powers)


def draw(problem: Problem, count: int, seed: int, start: int, stop: int) -> Rule:
    """Some of `count` independent draws from the prior, as in the 1997 program."""
    prior = problem.prior
    shares = np.random.default_rng(seed).random((count, len(prior.free) + 1))[start:stop]
    powers = prior.power[0] + (prior.power[1] - prior.power[0]) * shares[:, :1]
    return evaluated(problem, prior.theta_at(shares[:, 1:]), powers, np.zeros_like(powers))
