"""Terms that the data cannot tell apart, found without a fit.

A term's column is a lag of some series. A few random sums over the sites keep whatever linear
relations there are between such columns, and are small.
"""

from collections.abc import Hashable, Mapping
from typing import TypeVar

import numpy as np

from sthpc.errors import InputError
from sthpc.methods.arrays import Floats
from sthpc.methods.starima.model import Starima
from sthpc.methods.starima.operators import Term
from sthpc.methods.starima.parameters import Parameters
from sthpc.methods.starima.problem import Problem
from sthpc.methods.starima.weights import Weights

Key = TypeVar("Key", bound=Hashable)

_SUMS = 8
# The share of a column that the others may leave.
_SAME_ORDER = 1e-8
_SAME_INPUT = 1e-4  # a copy in another unit is often rounded
_NOTHING = 1e-9  # of the spread of its series


def repeated_orders(problem: Problem, series: Floats) -> dict[int, list[int]]:
    """Each spatial lag of the series that the lower ones add up to, with those. Order 0 stays."""
    centering = problem.centering()
    columns = dict(enumerate(map(centering.removed_from, _sums_by_order(problem, series))))
    return {order: others for order, others in _repeated(columns, _SAME_ORDER).items() if order}


def check_inputs(problem: Problem, start: Parameters) -> None:
    """That the effect of each omega differs from all that the others could have."""
    terms = [(name, term) for name, one in start.transfers.items() for term in one.omega]
    longest = max((lag for _, (lag, _) in terms), default=0)
    centering = problem.centering(start.season.waves)
    sums = {name: _sums_by_order(problem, problem.inputs[name]) for name in start.transfers}
    columns = {}
    for name, (lag, order) in terms:
        series = sums[name][order]
        columns[name, (lag, order)] = centering.removed_from(
            series[longest - lag : len(series) - lag]
        )
    for term, others in _repeated(columns, _SAME_INPUT).items():
        raise InputError(_about_repeat(term, others))


def _about_repeat(repeat: tuple[str, Term], others: list[tuple[str, Term]]) -> str:
    name, term = repeat
    if not others:
        return (
            f"Nothing is left of {name} at the term {list(term)}, once it is differenced and its "
            "mean is taken out, so its effect cannot be told. Remove it."
        )
    if {owner for owner, _ in others} == {name}:
        same = " and ".join(str(list(other)) for _, other in others)
        return (
            f"The term {list(term)} of {name} cannot be told from {same}: they have the same "
            "values. Remove it from omega_terms."
        )
    same = " and ".join(dict.fromkeys(owner for owner, _ in others if owner != name))
    return (
        f"The effect of {name} cannot be told from that of {same}: their values are the same, but "
        "for a scale or a delay. Remove one of them."
    )


def _sums_by_order(problem: Problem, series: Floats) -> list[Floats]:
    """Of the differenced series' spatial lags, over the spread of the series itself."""
    weights = problem.weights
    mixing = np.random.default_rng(0).normal(size=(weights.sites, _SUMS))
    series = np.broadcast_to(np.reshape(series, (len(series), -1)), problem.z.shape)
    if np.isnan(series).any():
        series = np.nan_to_num(series)
    sums = [series @ (matrix.T @ mixing) for matrix in weights.matrices]
    spread = np.linalg.norm(sums[0] - sums[0].mean(axis=0)) or 1
    differencing = Starima(Weights([], _SUMS), {}, {}, 1, 0, *problem.options.differencing)
    return [differencing.differenced(one) / spread for one in sums]


def _repeated(columns: Mapping[Key, Floats], tolerance: float) -> dict[Key, list[Key]]:
    """Each column that is a sum of earlier ones, with those. A column of nothing has none."""
    kept: dict[Key, Floats] = {}
    repeated: dict[Key, list[Key]] = {}
    for key, column in columns.items():
        size = np.linalg.norm(column)
        if size < _NOTHING:
            repeated[key] = []
            continue
        unit = column.ravel() / size
        earlier = np.reshape(list(kept.values()), (len(kept), len(unit))).T
        shares = np.linalg.lstsq(earlier, unit)[0]
        if np.linalg.norm(unit - earlier @ shares) < tolerance:
            repeated[key] = [
                other for other, share in zip(kept, shares, strict=True) if abs(share) > 1e-3
            ]
        else:
            kept[key] = unit
    return repeated
