"""The names of the covariance models, as a type that settings can be checked against."""

from typing import TYPE_CHECKING, Literal

from sthpc.methods.covariance.families import FAMILIES

if TYPE_CHECKING:
    ModelName = str
    ModelNameOrBessel = str
else:
    ModelName = Literal[tuple(FAMILIES)]
    ModelNameOrBessel = Literal[*FAMILIES, "bessel"]
