"""What a solve is given: the data, a trial shape and precision, and a goal."""

import math
from dataclasses import dataclass

from sthpc.methods.arrays import Integers
from sthpc.methods.rbf.kernel import term_count
from sthpc.methods.rbf.precise import Texts
from sthpc.methods.rbf.sites import likely_log_condition, offsets

MOST_DIGITS = 20_000
SPARE_DIGITS = 12
LEAST_DIGITS_LEFT = 4  # after those that ill-conditioning takes


@dataclass(frozen=True)
class SplineData:
    """The `sites` in solving order, with their `values`, or else the `bandwidth` of the test
    function that gives them. `power` is the paper's lambda."""

    sites: Texts
    values: Texts | None
    power: int
    bandwidth: str | None = None

    @property
    def anchors(self) -> int:
        """How many of the first sites determine the polynomial part."""
        return term_count(self.power, self.sites.shape[1])

    @property
    def size(self) -> int:
        """The number of unknowns, once the polynomial part is eliminated."""
        return len(self.sites) - self.anchors

    def likely_digits(self, shape: float, accuracy: int) -> int:
        """A guess at the precision that gives predictions to `accuracy` digits."""
        lost = likely_log_condition(offsets(self.sites, self.sites[0]), self.power, shape)
        # Rough data have coefficients as large as the condition number allows.
        spare = LEAST_DIGITS_LEFT if self.values is None else SPARE_DIGITS
        return math.ceil(lost + accuracy + spare)


@dataclass(frozen=True)
class Trial:
    """One attempt's shape, as decimal text, and its precision in decimal digits."""

    shape: str
    digits: int


@dataclass(frozen=True)
class AccuracyGoal:
    """An interpolant whose predictions at the `probes` hold to `accuracy` digits."""

    accuracy: int
    probes: Texts


@dataclass(frozen=True)
class LeaveOutGoal:
    """The errors at these rows of the sites, each predicted from all the others."""

    left_out: Integers


Goal = AccuracyGoal | LeaveOutGoal
