"""Passing between decimal text, Arb's long floats and fixed point, with no float64 on the way."""

import math
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from decimal import MAX_EMAX, MAX_PREC, MIN_EMIN, Context, Decimal
from itertools import chain
from typing import Any

import numpy as np
from flint import arb, arb_mat, ctx

from sthpc.methods.rbf import limbs
from sthpc.methods.rbf.limbs import BITS, Limbs

Texts = np.ndarray  # of decimal numbers, as strings

EXACT = Context(prec=MAX_PREC, Emin=MIN_EMIN, Emax=MAX_EMAX)
_precision_lock = threading.RLock()


@contextmanager
def precision(digits: int) -> Iterator[None]:
    """Arb's precision belongs to the whole process, so threads take turns."""
    with _precision_lock, ctx.workdps(digits):
        yield


def fraction_for(digits: int) -> int:
    """How many limbs after the point hold so many decimal digits."""
    return math.ceil(digits * math.log2(10) / BITS)


def as_integers(*arrays: Texts) -> tuple[list[np.ndarray], int]:
    """The numbers as integers, and the power of ten by which those are to be divided."""
    parsed = [[Decimal(text) for text in np.ravel(array).tolist()] for array in arrays]
    decimals = max(0, *(-int(number.as_tuple().exponent) for number in chain(*parsed)))
    integers = []
    for numbers, array in zip(parsed, arrays, strict=True):
        scaled = [int(EXACT.scaleb(number, decimals)) for number in numbers]
        integers.append(np.array(scaled, dtype=object).reshape(np.shape(array)))
    return integers, decimals


def fixed_integers(numbers: Sequence[Any], shift: int) -> list[int]:
    """Arb's numbers times 2^shift, rounded down."""
    found = []
    for number in numbers:
        mantissa, exponent = number.mid().man_exp()
        up = int(exponent) + shift
        found.append(int(mantissa) << up if up >= 0 else int(mantissa) >> -up)
    return found


def to_fixed(matrix: Any, fraction: int) -> Limbs:
    integers = np.array(fixed_integers(matrix.entries(), BITS * fraction), dtype=object)
    return limbs.from_integers(integers.reshape(matrix.nrows(), matrix.ncols()))


def from_fixed(matrix: Limbs, fraction: int) -> Any:
    entries = [arb((number, -BITS * fraction)) for number in limbs.to_integers(matrix).flat]
    return arb_mat(matrix.shape[1], matrix.shape[2], entries)


def text_of(number: Any, digits: int) -> str:
    return number.mid().str(digits, radius=False)


def log10_of(number: Any) -> float:
    """Of its size; minus infinity for 0."""
    mantissa, exponent = number.mid().man_exp()
    return math.log10(abs(int(mantissa))) + int(exponent) * math.log10(2) if mantissa else -math.inf


def log10_norm(numbers: Sequence[Any]) -> float:
    return log10_of(sum((number.mid() * number.mid() for number in numbers), arb(0))) / 2
