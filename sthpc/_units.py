"""A CRS's unit of length, spelled as the CF conventions ask: so that UDUNITS can read it."""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any

_METRES_IN = {"m": 1.0, "km": 1000.0, "foot": 0.3048, "US_survey_foot": 1200 / 3937}


def cf_unit(unit: str, grid_mapping: Mapping[str, Any]) -> str:
    """Respells PROJ's name of the CRS's unit, such as "Clarke's foot". Others stay as they are."""
    if "crs_wkt" not in grid_mapping:
        return unit
    return _spellings(grid_mapping["crs_wkt"]).get(unit, unit)


def with_cf_unit(attributes: Mapping[Any, Any], grid_mapping: Mapping[str, Any]) -> dict[str, Any]:
    if "units" not in attributes:
        return dict(attributes)
    return {**attributes, "units": cf_unit(attributes["units"], grid_mapping)}


@cache
def _spellings(wkt: str) -> dict[str, str]:
    import pyproj

    crs = pyproj.CRS(wkt)
    if crs.is_geographic:
        return {}
    axis = crs.axis_info[0]
    metres = axis.unit_conversion_factor
    # By size, since a unit has many names in CRSs, and UDUNITS has none for most of them.
    named = (name for name, size in _METRES_IN.items() if math.isclose(size, metres, rel_tol=1e-9))
    return {axis.unit_name: next(named, f"{metres:.15g} m")}
