"""Rough costs of long arithmetic, by which a job is planned."""

import math
from typing import NamedTuple


class Work(NamedTuple):
    """Kernel values, long multiplications, and entries of tiles converted for those."""

    values: float = 0
    products: float = 0
    entries: float = 0

    def seconds(self, digits: int) -> float:
        """On one core. A factor's limbs shrink along its columns, which is allowed for here."""
        size = digits / 300
        each_value = 2.5e-6 + 2e-6 * size + 2.5e-6 * size**2
        each_entry = 3e-8 + 3e-7 * size + 2e-7 * size**2
        return self.values * each_value + self.products * 4e-9 * size + self.entries * each_entry


def tile_bytes(side: int, digits: int) -> float:
    return 4 * _limbs_for(digits) * side**2


def step_bytes(size: int, rows: int, side: int, tiles_held: int, digits: int) -> float:
    """The memory of one step on tiles of `rows` by `side`, in a system of this `size`."""
    limbs = _limbs_for(digits)
    # A product holds three sets of residues; assembly holds each entry as Arb's and Python's.
    working = rows * side * (90 * limbs + 400) + 600 * limbs * size
    return working + 2 * tiles_held * tile_bytes(side, digits) * rows / side


def _limbs_for(digits: int) -> float:
    return digits * math.log2(10) / 24 + 2
