"""The tasks of a GAM trend: its fit, the networks that carry it to the targets, and its account."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sthpc.engine.results import Summary, Variable
from sthpc.kinds.krige.model import Kriging
from sthpc.methods.arrays import Floats, Integers, Plain
from sthpc.methods.geometry import positions_of, some_rows
from sthpc.methods.kriging.problem import Prediction, Samples
from sthpc.methods.scores import normal_reach
from sthpc.methods.trend.basis import TrendBasis
from sthpc.methods.trend.gam import Gam, Smooth, fit_gam
from sthpc.methods.trend.sann import Sann, Tuner

_EFFECT_NODES = 100
_RESIDUALS_KEPT = 2000


@dataclass(frozen=True)
class Terms:
    """The first so many covariates are `linear`. The targets lack those that are `carried`."""

    sphere: bool
    degree: int
    linear: int
    knots: int
    carried: tuple[bool, ...]


def fit(samples: Samples, terms: Terms) -> Plain:
    assert samples.covariates is not None
    places, (linear, smooth) = samples.places[:, :2], np.hsplit(samples.covariates, [terms.linear])
    basis = TrendBasis.around(places, linear, terms.degree, terms.sphere)
    gam = fit_gam(basis(places, linear).T, smooth, samples.values, terms.knots)
    return gam._asdict() | {"centers": basis.centers, "scales": basis.scales}


class Trend:
    def __init__(self, saved: Plain, terms: Terms) -> None:
        smooths = [Smooth(*own) for own in saved["smooths"]]
        self.gam, self.terms = Gam(smooths, *(saved[name] for name in Gam._fields[1:])), terms
        self._centers, self._scales = saved["centers"], saved["scales"]
        self._polynomial = TrendBasis(
            terms.degree, terms.sphere, self._centers[:2], self._scales[:2]
        )

    def of(self, covariates: Floats | None, which: Sequence[int]) -> Floats:
        """The effects of these covariates, which `covariates` has a column for each of."""
        total, linear = np.zeros(()), self.terms.linear
        for number, x in zip(which, () if covariates is None else covariates.T, strict=True):
            if number >= linear:
                total = total + self.gam.effect(number - linear, x)
            else:
                slope = self.gam.coefficients[self.gam.span_of(0).start - linear + number]
                total = total + slope * (x - self._centers[2 + number]) / self._scales[2 + number]
        return total

    def direct(self, places: Floats, covariates: Floats | None) -> Floats:
        """The part that is known at the targets."""
        polynomial = self._polynomial(places[:, :2], None)
        known = np.flatnonzero(np.logical_not(self.terms.carried)).tolist()
        return self.gam.coefficients[: len(polynomial)] @ polynomial + self.of(covariates, known)

    def split(self, samples: Samples) -> tuple[Floats, Floats]:
        """At the samples: the part that targets know, and the part that is carried to them."""
        assert samples.covariates is not None
        carried = np.array(self.terms.carried)
        rest = self.of(samples.covariates[:, carried], np.flatnonzero(carried).tolist())
        return self.direct(
            samples.places, samples.covariates[:, ~carried]
        ), rest + 0 * samples.values


def residuals(samples: Samples, gam: Plain, terms: Terms) -> Samples:
    direct, carried = Trend(gam, terms).split(samples)
    return replace(samples, values=samples.values - direct - carried, covariates=None)


def _times_of(places: Floats) -> Floats:
    return places[:, 2] if places.shape[1] > 2 else np.zeros(len(places))


def _rows_by_label(labels: np.ndarray) -> tuple[np.ndarray, list[Integers]]:
    order = np.argsort(labels, kind="stable")
    distinct, starts = np.unique(labels[order], return_index=True)
    return distinct, np.split(order, starts[1:]) if len(order) else []


class Networks:
    """A network for each time that has samples. Any other time takes that of the nearest.

    `tuning` has a row of F, K and error for each time; without it they are chosen when needed.
    """

    def __init__(self, samples: Samples, trend: Trend, tuning: Floats | None = None) -> None:
        self._sphere, self._values, self._tuning = (
            trend.terms.sphere,
            trend.split(samples)[1],
            tuning,
        )
        self._positions = positions_of(samples.places[:, :2], self._sphere)
        self.times, self._rows = _rows_by_label(_times_of(samples.places))
        self._tuner: tuple[bytes, Tuner] | None = None

    def at(self, step: int) -> Sann:
        rows = self._rows[step][np.lexsort(self._positions[:, self._rows[step]])]
        positions, values = self._positions[:, rows], self._values[rows]
        if self._tuning is not None:
            factor, neighbors, error = self._tuning[step]
            return Sann(positions, values, self._sphere, factor, int(neighbors), error)
        if not self._tuner or self._tuner[0] != positions.tobytes():
            self._tuner = positions.tobytes(), Tuner(positions, self._sphere)
        return self._tuner[1](values)

    def carry(self, places: Floats) -> tuple[Floats, Floats]:
        """The carried part at these places, and its network's mean squared error."""
        nearest = np.searchsorted((self.times[1:] + self.times[:-1]) / 2, _times_of(places))
        values, errors = np.empty((2, len(places)))
        for step, rows in zip(*_rows_by_label(nearest), strict=True):
            network = self.at(step)
            values[rows] = network(positions_of(places[rows, :2], self._sphere))
            errors[rows] = network.error
        return values, errors


def tune(raw: Plain, gam: Plain, terms: Terms) -> Floats:
    networks = Networks(Samples(**raw), Trend(gam, terms))
    each = map(networks.at, range(len(networks.times)))
    return np.array([(own.factor, own.neighbors, own.error) for own in each])


@dataclass(frozen=True)
class WithTrend:
    """Kriged residuals plus the trend. Variances gain the network's error, and then the
    `factor`."""

    kriging: Kriging
    trend: Trend
    networks: Networks | None
    factor: float = 1.0

    def predict(self, places: Floats, covariates: Floats | None = None) -> Prediction:
        return self.added(self.kriging.predict(places), places, covariates)

    def added(self, kriged: Prediction, places: Floats, covariates: Floats | None) -> Prediction:
        carried, error = self.networks.carry(places) if self.networks else (0, 0)
        kriged.shift(self.trend.direct(places, covariates) + carried)
        kriged.estimates[1] = self.factor * (kriged.variance + error)
        return kriged


def with_trend(
    kriging: Kriging,
    raw: Plain,
    gam: Plain,
    terms: Terms,
    tuning: Floats | None,
    calibration: Plain | None,
) -> WithTrend:
    trend = Trend(gam, terms)
    networks = None if tuning is None else Networks(Samples(**raw), trend, tuning)
    return WithTrend(kriging, trend, networks, calibration["factor"] if calibration else 1.0)


def describe(
    raw: Plain,
    left: Samples,
    saved: Plain,
    terms: Terms,
    tuning: Floats | None,
    names: Sequence[str],
    times: Variable | None,
) -> Summary:
    """`left` holds the residuals."""
    trend, reach = Trend(saved, terms), normal_reach(0.95)
    gam, columns, names = trend.gam, raw["covariates"].T[terms.linear :], names[terms.linear :]
    nodes = np.linspace(columns.min(axis=1), columns.max(axis=1), _EFFECT_NODES).T
    effects = np.array([gam.effect(number, x) for number, x in enumerate(nodes)])
    errors = reach * np.array([gam.effect_error(number, x) for number, x in enumerate(nodes)])
    some = some_rows(len(left.values), _RESIDUALS_KEPT)
    partial = [gam.effect(n, x[some]) + left.values[some] for n, x in enumerate(columns)]

    curves = {
        "value": nodes,
        "effect": effects,
        "lower": effects - errors,
        "upper": effects + errors,
    }
    variables = {name: Variable(own, ("covariate", "node")) for name, own in curves.items()}
    variables |= {
        "covariate": Variable(list(names), ("covariate",)),
        "freedom": Variable(gam.freedoms, ("covariate",)),
        "sample_value": Variable(columns[:, some], ("covariate", "sample")),
        "partial_residual": Variable(np.array(partial), ("covariate", "sample")),
    }
    variables = {f"effects/{name}": own for name, own in variables.items()}
    fitted = sum(trend.split(Samples(**raw)))
    share = float(1 - left.values.var() / np.var(left.values + fitted))
    freedoms = ", ".join(
        f"{n.split(' (')[0]} {f:.1f}" for n, f in zip(names, gam.freedoms, strict=True)
    )
    lines = {"GAM": f"explains {share:.1%} of the variance; degrees of freedom: {freedoms}"}
    if tuning is not None:
        along = times.dimensions if times else ()
        for name, column in zip(("factor", "neighbors", "mse"), tuning.T, strict=True):
            variables[f"network/{name}"] = Variable(column if times else column[0], along)
        variables |= {"network/time": times} if times else {}
        factor, neighbors, error = np.median(tuning, axis=0)
        lines["Network"] = f"F {factor:g}, K {neighbors:g}, MSE {error:.3g}" + " (medians)" * bool(
            times
        )
    sites = len(np.unique(raw["places"][:, :2], axis=0))
    warnings = tuple(
        f"{name} is fixed at each site, so its wavy effect may only be the "
        "sites' own levels. List it in trend.linear, or lower trend.knots."
        for name, x, freedom in zip(names, columns, gam.freedoms, strict=True)
        if times
        and freedom > sites / 4
        and len(np.unique(np.c_[raw["places"][:, :2], x], axis=0)) == sites
    )
    return Summary(variables | {"gam_explained": Variable(share)}, lines=lines, warnings=warnings)
