"""What a job asks of a raster's file."""

from collections.abc import Mapping
from typing import NamedTuple


class Request(NamedTuple):
    """`variables` maps each name to the job key that asked for it.

    The job's own names for x, y and the time are tried before the usual ones. A file that
    `is_for_one_covariate` serves it with the `layer`, a name or a band's number, or else with its
    only one.
    """

    variables: Mapping[str, str]
    axis_names: tuple[str, str] = ("x", "y")
    time_name: str | None = None
    is_for_one_covariate: bool = False
    layer: str | int | None = None
