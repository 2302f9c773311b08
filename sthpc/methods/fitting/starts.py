"""Models in space from which to begin climbing a likelihood."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sthpc.methods.covariance.spatial import Component, Covariance
from sthpc.methods.fitting.spatial_parameters import Scales, rise
from sthpc.methods.fitting.variogram_fit import ComponentTemplate, SpatialTemplate

_NUGGET_SHARES = 0.05, 0.6
_AZIMUTHS = 0.0, 45.0, 90.0, 135.0
_RANGES_TRIED = 5


def starts_for(template: SpatialTemplate, scales: Scales, descending: bool) -> Iterator[Covariance]:
    """Each has about the samples' semivariance at their spacing."""
    parts = template.components
    shortest = scales.spacing / 2
    longest = max(scales.extent / 2, 4 * shortest)
    lengths = np.geomspace(shortest, longest, max(_RANGES_TRIED, len(parts)))
    shares = _NUGGET_SHARES if template.nugget is None else _NUGGET_SHARES[:1]
    # A circle is a start for any ellipse, but a given ratio must be turned to find its place.
    must_turn = any(part.azimuth is None and part.ratio is not None for part in parts)
    for ranges, share, azimuth in itertools.product(
        itertools.combinations(sorted(lengths.tolist(), reverse=descending), len(parts)),
        shares,
        _AZIMUTHS if must_turn else _AZIMUTHS[:1],
    ):
        each = (1 - share) * scales.nearby / len(parts)
        components = tuple(
            _start(part, length, azimuth, each, scales)
            for part, length in zip(parts, ranges, strict=True)
        )
        nugget = share * scales.nearby if template.nugget is None else template.nugget
        yield Covariance(components, nugget, template.domain.sphere)


def _start(
    template: ComponentTemplate, length: float, azimuth: float, nearby: float, scales: Scales
) -> Component:
    usual = {"partial_sill": 1.0, "range": length, "shape": 1.0, "azimuth": azimuth, "ratio": 1.0}
    part = template.filled(**{name: usual[name] for name in template.unknowns})
    if template.partial_sill is not None:
        return part
    sill = nearby / rise(part, 0.75 * scales.spacing)
    return replace(part, partial_sill=min(sill, 3 * scales.variance))
