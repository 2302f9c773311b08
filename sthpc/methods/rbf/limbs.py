"""Matrices of long integers as NumPy arrays, whose products are left to BLAS.

An array of shape (limbs, rows, columns) holds signed digits in base 2^24, the lowest first. Two are
multiplied modulo many small primes, in float64, where that is exact; the Chinese remainder theorem
puts the result together again. Both conversions are matrix products too.
"""

import math
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from sthpc.methods.arrays import Floats

Limbs = NDArray[np.int32]

BITS = 24
_HALF = 1 << (BITS - 1)
_MASK = (1 << BITS) - 1
_PRIME_BITS = 23
_EXACT_TERMS = 250  # so many products of a limb and a residue add up to under 2^53
_GUARD = 2
_IN_CACHE = 80_000


def from_integers(integers: np.ndarray) -> Limbs:
    """From an array of Python's integers."""
    flat = integers.ravel().tolist()
    count = max(max(flat, default=0), -min(flat, default=0)).bit_length() // BITS + 2
    # With half a limb added to each, the digits come out signed and need no carrying.
    offset = _offset(count)
    size = 3 * count
    data = b"".join([(number + offset).to_bytes(size, "little") for number in flat]) + b"\0"
    words = np.ndarray((count, len(flat)), "<i4", data, strides=(3, size))
    return trimmed(((words & _MASK) - _HALF).reshape(count, *integers.shape).copy())


def to_integers(matrix: Limbs) -> np.ndarray:
    count = len(matrix)
    size = 3 * count
    words = np.ascontiguousarray(matrix.reshape(count, -1).T + _HALF, "<i4")
    data = words.view(np.uint8).reshape(-1, 4)[:, :3].tobytes()
    offset = _offset(count)
    flat = [
        int.from_bytes(data[i : i + size], "little") - offset for i in range(0, len(data), size)
    ]
    return np.array(flat, dtype=object).reshape(matrix.shape[1:])


def _offset(count: int) -> int:
    return _HALF * ((1 << BITS * count) - 1) // _MASK


def trimmed(matrix: Limbs) -> Limbs:
    count = len(matrix)
    while count > 1 and not matrix[count - 1].any():
        count -= 1
    return matrix[:count]


def transposed(matrix: Limbs) -> Limbs:
    return matrix.swapaxes(1, 2)


def widened(matrix: Limbs, count: int) -> Limbs:
    return np.concatenate([matrix, np.zeros((count - len(matrix), *matrix.shape[1:]), np.int32)])


def side_by_side(*matrices: Limbs) -> Limbs:
    count = max(map(len, matrices))
    return np.concatenate([widened(matrix, count) for matrix in matrices], axis=2)


def difference(a: Limbs, b: Limbs) -> Limbs:
    total = widened(a, max(len(a), len(b)) + 1)
    total[: len(b)] -= b
    return trimmed(_carried(total))


def _carried(digits: np.ndarray) -> np.ndarray:
    """In place. What would carry out of the top is lost."""
    carry = np.zeros_like(digits[0])
    for limb in digits:
        limb += carry
        limb += _HALF
        np.right_shift(limb, BITS, out=carry)
        limb &= _MASK
        limb -= _HALF
    return digits


def product(a: Limbs, b: Limbs, fraction: int) -> Limbs:
    """a b', for fixed-point numbers with `fraction` limbs after the point; to the last limb.

    The low limbs of a factor cannot reach the result if the other is small, and are left out. A
    flat spline's factor shrinks from column to column, so most of its products are short.
    """
    are_same = a is b
    a = trimmed(a)
    b = trimmed(b)
    skip_a = max(fraction - len(b) - 1, 0)
    skip_b = max(fraction - len(a) - 1, 0)
    if skip_a >= len(a) or skip_b >= len(b):
        return np.zeros((1, a.shape[1], b.shape[1]), np.int32)
    a = a[skip_a:]
    b = b[skip_b:]
    shift = fraction - skip_a - skip_b
    bits = _bits(a) + _bits(b) + a.shape[2].bit_length() + 2
    primes = _primes(math.ceil(bits / (_PRIME_BITS - 0.03)))

    left = _residues(a, primes)
    right = left if are_same else _residues(b, primes)
    found = np.empty((len(primes), a.shape[1], b.shape[1]))
    for span in _slices(len(primes), max(_IN_CACHE // found[0].size, 1)):
        found[span] = _modular_product(
            left[span], right[span].swapaxes(1, 2), primes[span, None, None]
        )
    return _recombined(found, shift, max(bits // BITS + 2 - shift, 1))


def _slices(count: int, step: int) -> list[slice]:
    return [slice(first, first + step) for first in range(0, count, step)]


def _bits(matrix: Limbs) -> int:
    return BITS * (len(matrix) - 1) + (int(np.abs(matrix[-1]).max()) + 1).bit_length()


@cache
def _all_primes() -> Floats:
    """The largest below 2^23, from the top down."""
    low = 2**_PRIME_BITS - 160_000
    is_prime = np.ones(2**_PRIME_BITS - low, bool)
    for divisor in range(2, math.isqrt(2**_PRIME_BITS) + 1):
        is_prime[-low % divisor :: divisor] = False
    return (low + np.flatnonzero(is_prime))[::-1].astype(np.float64)


def _primes(count: int) -> Floats:
    return _all_primes()[: count + -count % 4]  # few sizes, so that their tables are reused


def _modular_product(left: Floats, right: Floats, primes: Floats) -> Floats:
    total: Floats | None = None
    for span in _slices(left.shape[-1], _EXACT_TERMS):
        part = left[..., span] @ right[..., span, :]
        if total is not None:
            part += total
        multiples = part * (1 / primes)
        np.rint(multiples, out=multiples)
        multiples *= primes
        total = np.subtract(part, multiples, out=part)
    assert total is not None
    return total


@lru_cache(maxsize=64)
def _powers(primes: int, limbs: int) -> Floats:
    """2^(24 j) modulo each prime."""
    moduli = _primes(primes).astype(np.int64)
    powers = np.ones((limbs, primes), np.int64)
    for j in range(1, limbs):
        powers[j] = ((powers[j - 1] << BITS) + moduli // 2) % moduli - moduli // 2
    return powers.T.astype(np.float64)


def _residues(matrix: Limbs, primes: Floats) -> Floats:
    flat = matrix.reshape(len(matrix), -1)
    powers = _powers(len(primes), len(matrix))
    found = np.empty((len(primes), flat.shape[1]))
    for span in _slices(flat.shape[1], max(_IN_CACHE // len(primes), 64)):
        found[:, span] = _modular_product(powers, flat[:, span].astype(np.float64), primes[:, None])
    return found.reshape(len(primes), *matrix.shape[1:])


@lru_cache(maxsize=64)
def _basis(count: int) -> tuple[Floats, Limbs]:
    """The numbers that are 1 modulo one prime and 0 modulo the others, as shares of the primes'
    product; and their limbs, followed by the product's."""
    primes = [int(prime) for prime in _primes(count)]
    whole = math.prod(primes)
    weights = [pow(whole // prime, -1, prime) for prime in primes]
    numbers = [whole // prime * weight for prime, weight in zip(primes, weights, strict=True)]
    return np.divide(weights, primes), from_integers(np.array([*numbers, whole], dtype=object))


def _recombined(residues: Floats, shift: int, count: int) -> Limbs:
    """`count` limbs, from limb `shift` up, of the numbers that have these residues."""
    flat = residues.reshape(len(residues), -1)
    shares, basis = _basis(len(flat))
    table = np.zeros((count + _GUARD, basis.shape[1]))
    first = shift - _GUARD
    known = basis[max(first, 0) : max(first + len(table), 0)]
    table[max(-first, 0) :][: len(known)] = known

    wraps = np.rint(shares @ flat).astype(np.int64)
    digits = np.multiply.outer(-table[:, -1].astype(np.int64), wraps)
    for span in _slices(len(flat), _EXACT_TERMS):
        digits += (table[:, :-1][:, span] @ flat[span]).astype(np.int64)
    limbs = _carried(digits)[_GUARD:].astype(np.int32)
    return trimmed(limbs.reshape(count, *residues.shape[1:]))
