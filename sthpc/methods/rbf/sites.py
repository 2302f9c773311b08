"""The sites, and what can be told from them before any solve."""

import math
from decimal import Decimal

import numpy as np
from scipy.linalg import qr
from scipy.spatial import KDTree

from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.rbf.kernel import exponents_of, monomials, order_of
from sthpc.methods.rbf.precise import EXACT, Texts

_SITES_EXAMINED = 60
_FEWEST_FOR_SLOPES = 8
_CLOSE = 0.05  # of the distance to the next sites
_STEEP = 10  # times the steepest slopes between other neighbours


def random_sites(count: int, dimensions: int, side: str, seed: int) -> Texts:
    """Uniform in a cube from 0. A larger count keeps the earlier sites."""
    shares = np.random.default_rng(seed).random((count, dimensions))
    places = [[EXACT.multiply(Decimal(side), Decimal(f"{s:.9f}")) for s in row] for row in shares]
    return np.array([list(map(str, place)) for place in places])


def offsets(places: Texts, origin: Texts) -> Floats:
    """From the origin, as floats that keep their digits however far away the sites lie."""
    start = [Decimal(text) for text in origin.tolist()]
    rows = (map(EXACT.subtract, map(Decimal, place), start) for place in places.tolist())
    return np.array([list(map(float, row)) for row in rows])


def repeated(sites: Texts) -> list[list[int]]:
    """The rows of each place that holds several sites."""
    rows: dict[tuple[Decimal, ...], list[int]] = {}
    for row, site in enumerate(sites.tolist()):
        rows.setdefault(tuple(map(Decimal, site)), []).append(row)
    return [group for group in rows.values() if len(group) > 1]


def discordant_pairs(near: Floats, values: Floats) -> Integers:
    """Rows of two sites that nearly coincide, with a slope between them like no other."""
    if len(near) < _FEWEST_FOR_SLOPES:
        return np.empty((0, 2), np.int64)
    distances, neighbors = KDTree(near).query(near, [2, 4])
    apart = distances[:, 0]
    nearest = neighbors[:, 0]
    differences = np.abs(values - values[nearest])
    is_close = apart < _CLOSE * distances[:, 1]
    is_usual = ~is_close & (apart > 0)
    if not is_usual.any():
        return np.empty((0, 2), np.int64)
    steep = _STEEP * np.quantile(differences[is_usual] / apart[is_usual], 0.95)
    first = np.flatnonzero(is_close & (differences > steep * apart))
    return np.unique(np.sort(np.column_stack([first, nearest[first]]), axis=1), axis=0)


def solving_order(sites: Texts, power: int) -> Integers | None:
    """First the anchors, which determine the polynomial part; None if no sites do.

    The others follow in a seeded shuffle, so that each tile spreads over the whole region.
    """
    near = offsets(sites, sites[0])
    near = (near - near.mean(axis=0)) / (np.ptp(near, axis=0) + 1e-300)
    exponents = exponents_of(power, sites.shape[1])
    preferred = qr((near[:, None] ** exponents).prod(axis=2).T, mode="r", pivoting=True)[1]
    # Floats only suggest them; whether they are independent is settled exactly.
    for candidates in (preferred[: len(exponents)], preferred):
        reduced, rank = monomials(sites[candidates], power).transpose().rref()
        if rank == len(exponents):
            pivots = [next(j for j, entry in enumerate(row) if entry) for row in reduced.tolist()]
            others = np.setdiff1d(np.arange(len(sites)), candidates[pivots])
            return np.append(candidates[pivots], np.random.default_rng(0).permutation(others))
    return None


def spacing(near: Floats) -> float:
    return float(np.median(KDTree(near).query(near, 2)[0][:, 1]))


def likely_log_condition(near: Floats, power: int, shape: float) -> float:
    """A guess at the digits that a solve loses, usually a twentieth too high.

    A flat spline is nearly a polynomial. Each further degree of it draws on sites further from a
    given one, and costs the square of the shape over that distance.
    """
    count, dimensions = near.shape
    tree = KDTree(near)
    diameter = np.linalg.norm(np.ptp(near, axis=0))
    ranks = [2]
    while (rank := math.comb(len(ranks) + dimensions, dimensions) + 1) <= count:
        ranks.append(rank)
    crowded = np.argsort(tree.query(near, 2)[0][:, 1])[: _SITES_EXAMINED // 3]
    examined = np.append(crowded, np.arange(count)[-_SITES_EXAMINED:])
    distances = np.maximum(tree.query(near[examined], ranks)[0], 1e-100 * diameter)
    flat = 2 * np.arcsinh(0.45 * shape / distances).sum(axis=1).max() / math.log(10)
    rough = 2 * order_of(power) * math.log10(diameter / math.hypot(distances.min(), shape) + 1)
    return flat + rough + math.log10(count)


def rounding_of(values: Texts) -> float:
    """Half a unit in the last place that the larger of these seem to have been written to."""
    numbers = sorted(map(Decimal, values.tolist()), key=abs)
    # Some will have lost trailing zeros, and small ones may have gained places.
    larger = numbers[len(numbers) // 2 :]
    return 0.5 * 10.0 ** max(min(int(number.as_tuple().exponent) for number in larger), -300)
