"""Where the likelihood of any space-time model is first tried, given the pilot's optimum."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from sthpc.methods.covariance.families import FAMILIES
from sthpc.methods.covariance.space_time import STRUCTURES
from sthpc.methods.covariance.space_time_parts import Part
from sthpc.methods.fitting.space_time_anisotropy import STRETCHES, is_wholly_free

Settings = Mapping[str, Any]
Values = Mapping[str, float]  # by the names of a form's unknowns

_LIKE_EXPONENTIAL = {"smoothness": 0.5, "exponent": 1.0}
# Of a nested model's terms: factors on the pilot's ranges in space and in time. In most networks
# the second scale is what lasts about each site.
_SCALES = (1.5, 0.7), (0.2, 10), (0.2, 0.2), (5, 5), (5, 0.2)
_WITH_NOISE = (1, 1), (0.05, 0.05), (0.2, 10), (5, 5), (5, 0.2)
_AZIMUTHS = -60, 0, 60


def starts_for(given: Settings, pilot: Values) -> Iterator[Values]:
    """They have a value for each unknown of `given`, and others too."""
    # Without a nugget, a term with short ranges has to stand in for the noise.
    lacks_noise = len(given.get("terms", ())) > 1 and "nugget" not in given
    for scales in (_SCALES, _WITH_NOISE) if lacks_noise else (_SCALES,):
        values = _start(given, pilot, scales)
        angles = [name for name in values if name.endswith("azimuth")]
        for azimuth in _AZIMUTHS if angles else (0,):
            yield values | dict.fromkeys(angles, azimuth)


def _start(
    given: Settings, pilot: Values, scales: tuple[tuple[float, float], ...]
) -> dict[str, float]:
    sill = pilot["joint.partial_sill"]
    # From nearly 0, a sill's logarithm would have no slope to climb.
    noise = max(pilot["joint.nugget"], 1e-3 * sill)
    sill = max(sill, 0.05 * noise)
    distance = pilot["joint.range"]
    duration = distance / pilot["time_scale"]
    values = {"nugget": noise, "time_scale": pilot["time_scale"], "interaction": 0.6 * sill}
    values |= _of_anisotropy(given)

    terms = given.get("terms", [given])
    structure = given["structure"]
    for number, term in enumerate(terms):
        prefix = f"terms.{number + 1}." if structure == "nested" else ""
        further, longer = scales[number] if len(terms) > 1 else (1, 1)
        values[f"{prefix}sill"] = sill * (0.3 if number else 0.7 if len(terms) > 1 else 1)
        for name in STRUCTURES[term.get("structure", "separable")].parts:
            length = duration * longer if name == "time" else distance * further
            if name == "joint":
                own = {"partial_sill": sill * (1 if structure == "metric" else 0.6)}
                own["nugget"] = noise
            elif structure == "sum-metric":
                own = {"partial_sill": 0.2 * sill, "nugget": 0.05 * sill}
            else:  # the nugget is a share; with none elsewhere, the two parts' make the noise
                share = 0.1 if "nugget" in given else math.sqrt(noise / (noise + sill))
                own = {"partial_sill": 0.2 * sill, "nugget": min(max(share, 0.02), 0.7)}
            own |= _of_correlation(term[name], length)
            values |= {f"{prefix}{name}.{key}": value for key, value in own.items()}
    return values


def _of_correlation(given: Settings, exponential_range: float) -> dict[str, float]:
    shape = FAMILIES[given["model"]].shape
    own = Part.from_settings({**_LIKE_EXPONENTIAL, **given, "range": 1.0})
    reach = Part(own.model, 1.0, 1.0, shape=own.shape).as_component().practical_range
    values = {"range": 3 * exponential_range / reach}
    if shape:
        values[shape.name] = own.shape
    return values | _of_anisotropy(given)


def _of_anisotropy(given: Settings) -> dict[str, float]:
    if is_wholly_free(given):
        return dict.fromkeys(STRETCHES, 0.0)
    return {key: 0.7 for key in ("azimuth", "ratio") if given.get(key) == "fit"}
