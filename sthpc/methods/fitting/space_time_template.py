"""Space-time models that are still to be fitted."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sthpc.methods.covariance.space_time import PARTS, SpaceTimeCovariance
from sthpc.methods.domain import Domain
from sthpc.methods.fitting.space_time_form import Form, Scales


@dataclass(frozen=True)
class SpaceTimeTemplate:
    """`settings` is a job's [covariance] with a structure, but perhaps without some numbers."""

    settings: Mapping[str, Any]
    domain: Domain

    @property
    def unknowns(self) -> list[str]:
        return [unknown.name for unknown in self._unscaled.unknowns]

    @property
    def has_panel_form(self) -> bool:
        """Whether it is a sum of one or two products."""
        terms = len(self.settings.get("terms", [self.settings])) + ("nugget" in self.settings)
        return self.settings["structure"] in ("separable", "nested") and terms <= 2

    @property
    def is_anisotropic(self) -> bool:
        terms = self.settings.get("terms", [self.settings])
        parts = [term[name] for term in terms for name in PARTS if name in term]
        return any("ratio" in table for table in (self.settings, *parts))

    def filled(self) -> SpaceTimeCovariance:
        """If it has no unknowns."""
        settings = self._unscaled.settings_at(np.empty(0))
        return SpaceTimeCovariance.unchecked(settings, self.domain.sphere)

    @property
    def _unscaled(self) -> Form:
        return Form(self.settings, Scales(1, (1, 2), (1, 2)))


def usual_structures(
    most_terms: int, has_stations: bool, fits_noise: bool
) -> Iterator[dict[str, Any]]:
    """Those among which the likelihood chooses, each with one nugget that no two samples share.

    A nugget in space alone is what a station has to itself, and only its series can show that.
    """
    plain = {"nugget": 0.0}
    of_sites = {} if has_stations else plain
    joint = {} if fits_noise else plain
    noise = {"nugget": "fit"} if fits_noise else {}
    yield {"structure": "metric", "joint": joint}
    yield {"structure": "separable", "space": of_sites, "time": plain, **noise}
    for count in range(2, most_terms + 1):
        terms = [{"space": of_sites if n == 1 else plain, "time": plain} for n in range(count)]
        yield {"structure": "nested", "terms": terms, **noise}
    if most_terms > 1:
        yield {"structure": "sum-metric", "space": of_sites, "time": plain, "joint": joint}


def with_models(given: Mapping[str, Any], families: Sequence[str]) -> list[dict[str, Any]]:
    """Every way to give a model to the parts that have none. Terms that are alike have no order."""
    if "terms" in given:
        ways = [with_models(term, families) for term in given["terms"]]
        seen = {str(sorted(map(str, terms))): terms for terms in itertools.product(*ways)}
        return [{**given, "terms": list(terms)} for terms in seen.values()]
    blank = [name for name in PARTS if name in given and "model" not in given[name]]
    found = []
    for models in itertools.product(families, repeat=len(blank)):
        pairs = zip(blank, models, strict=True)
        found.append({**given, **{name: {"model": model, **given[name]} for name, model in pairs}})
    return found
