"""What a validation withholds from the prediction of each sample that it leaves out.

Each *case* is one such prediction. `rows` has the sample of each case, and may repeat one.
"""

from typing import NamedTuple

import numpy as np

from sthpc.methods.arrays import Booleans, Floats, Integers
from sthpc.methods.validation.cells import Separation


class Labels(NamedTuple):
    """It withholds all samples that share a label, from 0 up: of a sample, a site or a block."""

    rows: Integers
    labels: Integers  # for every sample

    def select(self, cases: Integers | slice) -> "Labels":
        return Labels(self.rows[cases], self.labels)

    def keeps(self, rows: Integers, separation: Separation) -> Booleans:
        """A row for each case, and a column for each of these samples."""
        return self.labels[rows] != self.labels[self.rows, None]


class Buffers(NamedTuple):
    """It withholds the samples that lie nearer than a target's samples do.

    A buffer has *corners*, each a chord and a time lag, and keeps a sample that is at least as far
    away in both as some corner. In space, one corner makes it a disc. In space and time the corners
    make a staircase, which needs no rate of exchange between distance and time.
    """

    rows: Integers
    chords: Floats  # a row for each case, and a column for each corner
    lags: Floats

    def select(self, cases: Integers | slice) -> "Buffers":
        return Buffers(self.rows[cases], self.chords[cases], self.lags[cases])

    def scaled(self, factors: Floats) -> "Buffers":
        return Buffers(self.rows, self.chords * factors[:, None], self.lags * factors[:, None])

    def clearance(self, separation: Separation) -> Floats:
        """The factor by which each case's buffer could grow and still keep a sample so far away."""
        # Every length clears a limit of 0: even 0 does, whose ratio is NaN.
        with np.errstate(divide="ignore", invalid="ignore"):
            factors = separation.chords[:, None] / self.chords[..., None]
            if self.lags.any():
                np.fmin(factors, separation.lags[:, None] / self.lags[..., None], out=factors)
        return np.fmin(factors.max(axis=1), np.inf)

    def keeps(self, rows: Integers, separation: Separation) -> Booleans:
        return self.is_cleared_by(separation) & (rows != self.rows[:, None])

    def is_cleared_by(self, separation: Separation) -> Booleans:
        # On a lattice, many samples lie on the buffer's very edge.
        return self.clearance(separation) >= 1 - 1e-9


Withholding = Labels | Buffers
