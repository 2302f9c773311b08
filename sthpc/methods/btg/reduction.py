"""From thousands of nodes to the few dozen that a map can afford, with the error that it costs.

Each theta keeps a Gauss rule in lambda. Thetas are then picked, and given new weights, so as to
reproduce the predictive distribution function at probes. Other probes measure how well they do.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.special import expit, logsumexp, softmax

from sthpc.methods.arrays import Floats
from sthpc.methods.btg.integration import Proposal, evaluated, power_grid
from sthpc.methods.btg.node import Node
from sthpc.methods.btg.prior import Span
from sthpc.methods.btg.problem import Problem
from sthpc.methods.btg.rules import Predictor, Rule, gauss_rule, joined
from sthpc.methods.geometry import tree_of
from sthpc.methods.samples import Targets

TOLERANCE = 2e-4  # in probability
_POWERS_KEPT = 6
_PROBES = 64


class Probes(NamedTuple):
    places: Floats
    covariates: Floats | None
    z: Floats  # a low, a middle and a high value at each


class Scan(NamedTuple):
    """For each theta of the rule, `values` has the distribution function at the probes."""

    rule: Rule
    values: Floats


def most_nodes(samples: int) -> int:
    """Each holds a matrix on every worker."""
    return int(np.clip(1e9 / (8 * samples**2), 12, 64))


def choose_probes(problem: Problem, proposal: Proposal, z_range: Span | None) -> Probes:
    """Places all over the samples and a little beyond, and places close to some of them."""
    rng = np.random.default_rng(0)
    samples = problem.samples
    domain = problem.domain
    known = domain.trend_coordinates(samples.places)
    places = known.min(axis=0) + np.ptp(known, axis=0) * rng.uniform(-0.1, 1.1, (_PROBES, 2))
    if domain.sphere:
        places[:, 1] = np.clip(places[:, 1], -90, 90)
    nearest = tree_of(problem.positions).query(domain.positions(places).T)[1]
    places += rng.choice([0, 0, 0.7], (_PROBES, 1)) * (known[nearest] - places)
    covariates = None if samples.covariates is None else samples.covariates[nearest]

    powers, log_weights = power_grid(proposal.powers)
    theta = problem.prior.theta_at(expit(proposal.center[None]))
    at_mode = evaluated(problem, theta, powers[None], log_weights[None])
    mixture = Predictor(problem, at_mode, z_range).at(Targets(places, covariates, domain))
    z = np.column_stack([mixture.quantile(level) for level in (0.03, 0.5, 0.97)])
    return Probes(places, covariates, np.nan_to_num(z, posinf=np.max(samples.values)))


def _thinned(rule: Rule, count: int = _POWERS_KEPT) -> Rule:
    """With a Gauss rule in lambda for each theta, whose weight stays as it was."""
    log_weights = rule.log_prior + rule.log_likelihood
    pairs = [
        gauss_rule(p, softmax(w), count) for p, w in zip(rule.powers, log_weights, strict=True)
    ]
    powers, shares = map(np.array, zip(*pairs, strict=True))
    log_prior = logsumexp(log_weights, axis=1)[:, None] + np.log(shares + 1e-300)
    return Rule(rule.theta, powers, log_prior, np.zeros_like(powers))


def _probe(predictor: Predictor, probes: Probes) -> Floats:
    targets = Targets(probes.places, probes.covariates, predictor.problem.domain)
    return predictor.at(targets).cdf(probes.z).ravel()


def examine(
    problem: Problem,
    theta: Floats,
    powers: Floats,
    log_prior: Floats,
    probes: Probes,
    z_range: Span | None,
) -> Scan:
    """One factor serves a theta's likelihood and its values at the probes."""
    rule = Rule(theta, powers, log_prior, np.empty_like(powers))
    values = np.zeros((len(theta), probes.z.size))
    for k in range(len(theta)):
        node = Node(problem, theta[k])
        rule.log_likelihood[k] = node.log_likelihood(powers[k])
        if np.isfinite(rule.log_likelihood[k]).any():
            thin = _thinned(rule.rows(slice(k, k + 1)))
            values[k] = _probe(Predictor(problem, thin, z_range, nodes=[node]), probes)
    return Scan(rule, values)


def reduce(
    problem: Problem, scans: Sequence[Scan], probes: Probes, z_range: Span | None, effort: int
) -> tuple[Rule, float]:
    """The small rule, and an estimate of its largest error in a predictive probability."""
    rule = joined([scan.rule for scan in scans])
    values = np.vstack([scan.values for scan in scans])
    weights = rule.weights.sum(axis=1)
    truth = weights @ values
    # The scans are independent, so their spread measures the error of their mean.
    apart = [scan.rule.weights.sum(axis=1) @ scan.values for scan in scans]
    sampling = np.std(apart, axis=0).max() / np.sqrt(max(len(scans) - 1, 1))

    most = most_nodes(problem.count) * effort
    picked, shares, selection = _pick(values - truth, weights, most, TOLERANCE / effort)
    full = rule.rows(picked)
    full = full._replace(log_prior=full.log_prior + np.log(shares / weights[picked])[:, None])
    small = _thinned(full, _POWERS_KEPT + 2 * int(np.log2(effort)))
    thin, whole = (_probe(Predictor(problem, each, z_range), probes) for each in (small, full))
    return small, float(sampling + selection + np.abs(thin - whole).max())


def _pick(
    deviations: Floats, weights: Floats, most: int, tolerance: float
) -> tuple[np.ndarray, Floats, float]:
    """Greedily, nodes with positive shares under which the deviations cancel."""
    # Odd nodes far in the tails could fit the probes and spoil other places.
    order = np.argsort(-weights, kind="stable")
    eligible = order[: np.searchsorted(np.cumsum(weights[order]), 0.9995) + 1]
    fitted = 2 * deviations.shape[1] // 3
    columns = np.column_stack([deviations[eligible, :fitted], np.full(len(eligible), 0.1)])
    target = np.append(np.zeros(fitted), 0.1)
    directions = columns / np.linalg.norm(columns, axis=1, keepdims=True)

    chosen = np.empty(0, np.int64)
    left = target
    best = None
    for _ in range(4 * most):
        chosen = np.union1d(chosen, [np.argmax(directions @ left)])
        shares = nnls(columns[chosen].T, target, maxiter=10_000)[0]
        chosen = chosen[shares > 0]
        shares = shares[shares > 0]
        left = target - shares @ columns[chosen]
        shares = shares / shares.sum()
        error = float(np.abs(shares @ deviations[eligible[chosen]]).max())
        if best is None or error < best[2]:
            best = eligible[chosen], shares, error
        if error < tolerance or len(chosen) >= most:
            break
    assert best
    return best
