"""Which links carry an input's effect, where each site has gains and delays of its own."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.special import stdtrit

from sthpc.errors import InputError
from sthpc.methods.arrays import Floats
from sthpc.methods.starima.assessment import cross_p_by_site
from sthpc.methods.starima.diagnostics import LEVEL
from sthpc.methods.starima.link_solver import through_own_terms
from sthpc.methods.starima.links import Links, delayed_columns
from sthpc.methods.starima.operators import Terms
from sthpc.methods.starima.parameters import Parameters, TransferParameters
from sthpc.methods.starima.problem import Problem
from sthpc.methods.starima.selection import (
    NO_TRANSFER,
    Candidate,
    Choice,
    FailedFit,
    choose,
    fit_candidate,
)

DECAYS = 0.0, 0.4, 0.8  # at which searches start. The first stays without a delta
_ROUNDS = 2
_FALSE_ALARMS = 0.01  # the chance of a false link, among up to ten sites
_COMMON_UNLESS_UNDER = 0.001


def doubt_common_gains(
    problem: Problem, idle: Parameters, name: str, lags: int, *fits: Candidate | FailedFit
) -> bool | None:
    """True if some site rejects the best of these common transfers, or if none is tried; or else
    None. If all failed, the model to reject is that in which the input is `idle`."""
    if not fits:
        return True
    best, level = idle, LEVEL
    if any(isinstance(fit, Candidate) for fit in fits):
        best, level = choose(*fits).best, _COMMON_UNLESS_UNDER
    by_site = cross_p_by_site(problem.fit(best), name, problem.inputs, lags)
    return True if by_site.min() * len(by_site) < level else None


def choose_transfer(name: str, lags: int, *fits: Candidate | FailedFit | None) -> Choice:
    """BIC picks among the common transfers, and among those by site. Those are only fitted where
    they are asked for or the common one is rejected, and so win if they leave less."""
    tried = [fit for fit in fits if fit and fit != NO_TRANSFER]
    if not tried:
        raise InputError(
            f"The input {name} shows no effect within {lags} lags. Remove it, raise "
            "identify.lags, or give its omega_terms."
        )
    candidates = [fit for fit in tried if isinstance(fit, Candidate)]
    by_site = [fit for fit in candidates if fit.parameters.transfers[name].links]
    common = [fit for fit in candidates if not fit.parameters.transfers[name].links]
    if not (by_site and common):
        return choose(*tried)
    return min(choose(*common), choose(*by_site), key=lambda choice: choice.best.sigma)


def fit_by_site(
    problem: Problem, start: Parameters, name: str, lags: int, first: int, *_: object
) -> Candidate | FailedFit:
    """The links and the fit take turns. In the `start`, the input has no effect yet."""
    transfer = start.transfers[name]
    others = {key: one for key, one in start.transfers.items() if key != name}
    # The neighbours' terms would take in the input's effect on them.
    own = Parameters(_own(start.phi), {}, transfers=others, waves=start.waves)
    fit = fit_candidate(problem, replace(own, seasonal_phi=_own(start.seasonal_phi)), first)
    for _round in range(_ROUNDS):
        if isinstance(fit, FailedFit):
            break
        transfer = fit.parameters.transfers.get(name, transfer)
        so_far = _with_transfer(fit.parameters, name, transfer)
        links = _select_links(problem, so_far, name, lags, first)
        if not len(links.lags):
            return NO_TRANSFER
        start = replace(start, phi={**start.phi, **so_far.phi})
        start = _with_transfer(start, name, replace(transfer, links=links))
        fit = fit_candidate(problem, start, first)
    return fit


def _own(terms: Terms) -> Terms:
    return {term: value for term, value in terms.items() if not term[1]}


def _with_transfer(model: Parameters, name: str, transfer: TransferParameters) -> Parameters:
    return replace(model, transfers={**model.transfers, name: transfer})


def _select_links(problem: Problem, so_far: Parameters, name: str, lags: int, first: int) -> Links:
    """For each site, from its own input and its neighbours', by stepwise regression."""
    model = problem.model(so_far)
    center = problem.centering(so_far.season.waves).removed_from
    driver = model.driver(name, problem.inputs)
    # Each site's residuals, with the input's effect on that site put back.
    outputs = model.whitened(center(model.noise(problem.drawn(so_far).z, problem.inputs)))
    outputs += through_own_terms(model, {}, center(model.effect(name, driver)))
    filtered = through_own_terms(model, model.transfers[name].delta, center(driver))
    by_source = np.ascontiguousarray(filtered.T)

    sites = model.weights.sites
    neighbors = sparse.csr_array(sum(map(abs, model.weights.matrices)))
    found = []
    for site in range(sites):
        linked = neighbors.indices[neighbors.indptr[site] : neighbors.indptr[site + 1]]
        sources = np.repeat([site, *linked[linked != site]], lags + 1)
        delays = np.arange(len(sources)) % (lags + 1)
        columns = delayed_columns(by_source, sources, delays)[:, first:]
        chance = _FALSE_ALARMS / len(sources) / min(sites, 10)
        chosen, omega = _stepwise(columns, outputs[first:, site], chance)
        found.append((delays[chosen], np.full(len(chosen), site), sources[chosen], omega))
    parts = [np.concatenate(part) for part in zip(*found, strict=True)]
    order = np.argsort(parts[0], kind="stable")
    return Links(*(part[order] for part in parts))


def _stepwise(columns: Floats, output: Floats, chance: float) -> tuple[list[int], Floats]:
    """The rows of `columns` that each stand out beyond this two-sided chance, and their weights."""
    times = len(output)
    least = stdtrit(times - 2, chance / 2) ** 2
    sizes = np.vecdot(columns, columns)
    left = sizes.copy()  # of each, beside those chosen
    rest = output.copy()
    basis = np.empty((0, times))
    chosen: list[int] = []
    while len(chosen) < times // 4:
        is_new = left > 1e-8 * sizes
        gains = np.divide((columns @ rest) ** 2, left, out=np.zeros(len(left)), where=is_new)
        best = int(np.argmax(gains >= (1 - 1e-9) * gains.max()))  # of equals, the site's own
        variance = (rest @ rest - gains[best]) / (times - len(chosen) - 2)
        if not gains[best] > max(least * variance, 1e-12 * (output @ output)):
            break
        direction = columns[best] - basis @ columns[best] @ basis
        direction /= math.sqrt(direction @ direction)
        basis = np.vstack([basis, direction])
        rest -= (direction @ rest) * direction
        left -= (columns @ direction) ** 2
        chosen.append(best)

    while chosen:  # a later choice may have made an earlier one needless
        inverse = np.linalg.inv(columns[chosen] @ columns[chosen].T)
        omega = inverse @ (columns[chosen] @ output)
        rest = output - omega @ columns[chosen]
        gains = omega**2 / inverse.diagonal()
        if gains.min() > least * (rest @ rest) / (times - len(chosen) - 1):
            return chosen, omega
        del chosen[int(gains.argmin())]
    return [], np.empty(0)
