"""The coordinates in which a space-time model's anisotropy is fitted.

If both `azimuth` and `ratio` are "fit", they are one vector, whose length is -log(ratio) and whose
angle is twice the azimuth. It has no singularity where the ellipse is a circle.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sthpc.methods.covariance.space_time_parts import ANISOTROPY

MOST_STRETCH = 3.0
STRETCHES = "sine_stretch", "cosine_stretch"


def is_wholly_free(given: Mapping[str, Any]) -> bool:
    return all(given.get(key) == "fit" for key in ANISOTROPY)


def as_angle_and_ratio(given: Mapping[str, Any], fitted: Mapping[str, Any]) -> dict[str, Any]:
    """The `fitted` numbers of a part or of a whole model, with the keys of a job."""
    found = dict(fitted)
    if is_wholly_free(given):
        sine, cosine = (found.pop(name) for name in STRETCHES)
        found["azimuth"] = np.degrees(np.arctan2(sine, cosine)) / 2
        found["ratio"] = np.exp(-np.hypot(sine, cosine))
    if "azimuth" in found:
        found["azimuth"] = found["azimuth"] % 180
    return {name: value if np.ndim(value) else float(value) for name, value in found.items()}


def along_the_azimuth(length: Any, *tables: Mapping[str, Any]) -> Any:
    """From the geometric mean of an ellipse's axes, which is what a fit seeks.

    The first of the `tables` with a `ratio` gives the ellipse.
    """
    return next((length / table["ratio"] ** 0.5 for table in tables if "ratio" in table), length)
