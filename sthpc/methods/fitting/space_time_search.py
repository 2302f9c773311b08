"""The search, by likelihood, for the space-time model that the data support.

    each structure -> smoothness -> anisotropy -> a trend

Each stage goes on from the best so far. Every fit is a candidate, and pays for its unknowns.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sthpc.methods.covariance.space_time import PARTS
from sthpc.methods.fitting.charges import ANISOTROPY, SMOOTHNESS, USUAL, inflation_for
from sthpc.methods.fitting.choice import NOT_VARYING, SINGULAR, CovarianceFit, FailedFit, Fit
from sthpc.methods.fitting.space_time_anisotropy import STRETCHES
from sthpc.methods.fitting.space_time_likelihood import Optimum, SpaceTimeLikelihood
from sthpc.methods.fitting.space_time_starts import Settings, starts_for
from sthpc.methods.samples import Samples
from sthpc.methods.trend.basis import LinearTrend
from sthpc.methods.trend.support import supports_plane

_FOR_A_SHAPE = {"smoothness": SMOOTHNESS, **dict.fromkeys(STRETCHES, ANISOTROPY)}
# A charge for each term of the likelihood; a gain of 1% in a sample's error pays it. A pattern that
# never fades fills a window with the nearest station's series, and shows as discs in forecasts.
_FOR_LASTING = 0.02

_SHARES_OF_RANGE = 1, 0.1, 0.01, 0.001  # of the pilot's, at which to start

_NOT_TRIED = FailedFit("No simpler model led to it.")


class Freedom(NamedTuple):
    """What a job leaves for the data to decide, beyond its templates."""

    structure: bool = False
    smoothness: bool = False
    anisotropy: bool = False
    trend: bool = False
    has_stations: bool = False  # if so, a part that never fades has to earn its place

    @property
    def most_further_fits(self) -> int:
        return 3 * self.smoothness + self.anisotropy + 2 * self.trend


def search(
    field: Samples,
    trend: LinearTrend,
    templates: Sequence[Settings],
    freedom: Freedom,
    neighbors: int,
    most_terms: int,
) -> tuple[Fit, ...]:
    """As many fits as the templates and the `freedom` allow; some may have failed."""
    count = len(templates) + freedom.most_further_fits
    if not trend.residuals(field).any():
        return (NOT_VARYING,) * count
    likelihood = SpaceTimeLikelihood(field, trend, neighbors, most_terms)
    stages = _Stages(likelihood, freedom)
    fits: list[Fit] = [stages.as_fit(optimum) for optimum in stages.run(templates)]
    return (*fits, *[_NOT_TRIED if fits else SINGULAR] * (count - len(fits)))


class _Stages(NamedTuple):
    likelihood: SpaceTimeLikelihood
    freedom: Freedom

    def run(self, templates: Sequence[Settings]) -> list[Optimum]:
        found = [optimum for given in templates for optimum in self._from_pilot(given)]
        if not found:
            return found
        if self.freedom.smoothness:
            # Where the field is smooth, a second scale may be best only for mimicking that.
            single = [optimum for optimum in found if _has_one_scale(optimum.given)]
            found += [smooth for optimum in single for smooth in self._smoothed(optimum)]
            if not _has_one_scale((best := self._best(found)).given):
                found += self._smoothed(best)
        if self.freedom.anisotropy:
            best = self._best(found)
            given = {**best.given, "azimuth": "fit", "ratio": "fit"}
            found += self._fit(given, {**best.values, **dict.fromkeys(STRETCHES, 0.0)})
        if self.freedom.trend and supports_plane(self.likelihood.field):
            best = self._best(found)
            found += self._fit(best.given, best.values, degree=1)
            # A long, smooth model that stood in for the slope is a local optimum.
            if found[0] is not best:
                found += self._fit(found[0].given, found[0].values, degree=1)
        return found

    def _fit(
        self, given: Settings, start: Settings, degree: int | None = None
    ) -> Iterator[Optimum]:
        fades = self.freedom.structure and given["structure"] == "nested"
        if optimum := self.likelihood.fit(given, start, fades, degree):
            yield optimum

    def _from_pilot(self, given: Settings) -> list[Optimum]:
        # A smooth model without a nugget is regular only at short ranges.
        for share in _SHARES_OF_RANGE:
            pilot = dict(self.likelihood.pilot)
            pilot["joint.range"] *= share
            starts = starts_for(given, pilot)
            if found := [optimum for start in starts for optimum in self._fit(given, start)]:
                return [self._best(found)]
        return []

    def _smoothed(self, rough: Optimum) -> Iterator[Optimum]:
        """With Materns in place of the exponentials of its largest term."""
        given = dict(rough.given)
        term = given
        prefix = ""
        if "terms" in given:
            given["terms"] = terms = [dict(term) for term in given["terms"]]
            largest = max(range(len(terms)), key=lambda n: rough.values[f"terms.{n + 1}.sill"])
            term = terms[largest]
            prefix = f"terms.{largest + 1}."
        start = dict(rough.values)
        for name in ["joint"] if "joint" in term else [part for part in PARTS if part in term]:
            term[name] = {**term[name], "model": "matern"}
            start[f"{prefix}{name}.smoothness"] = 0.5
        return self._fit(given, start)

    def _best(self, found: Sequence[Optimum]) -> Optimum:
        return min(found, key=self._penalized)

    def _penalized(self, optimum: Optimum) -> float:
        terms = self.likelihood.restricted.freedom
        inflation = inflation_for(self.likelihood.kurtosis)
        keys = [name.rpartition(".")[2] for name in optimum.values]
        charges = sum(
            inflation * _FOR_A_SHAPE[key] if key in _FOR_A_SHAPE else USUAL for key in keys
        )
        if optimum.degree:
            charges += 2 * 2 * math.log(terms)  # twice the BIC's, for each of two slopes
        if self.freedom.has_stations and optimum.given["structure"] == "sum-metric":
            charges += _FOR_LASTING * terms
        return charges - 2 * optimum.log_likelihood

    def as_fit(self, optimum: Optimum) -> CovarianceFit:
        unknowns = len(optimum.values)
        return CovarianceFit(
            optimum.covariance,
            unknowns=unknowns,
            aic=2 * (unknowns + 2 * bool(optimum.degree) - optimum.log_likelihood),
            log_likelihood=optimum.log_likelihood,
            converged=optimum.converged,
            penalized=self._penalized(optimum),
            degree=optimum.degree,
        )


def _has_one_scale(given: Settings) -> bool:
    return given["structure"] in ("metric", "separable")
