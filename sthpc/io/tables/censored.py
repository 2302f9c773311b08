"""Values under a detection limit, such as <0.5, and what `data.censored` makes of them."""

from decimal import Context, Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sthpc.io.tables.cells import TEXT, Column, first, matches

# These patterns suit both Python and Arrow.
LESS_THAN = "(?:<=?|[≤≦⩽\uff1c])[ \xa0\u2009\u202f]*"
MORE_THAN = "(?:>=?|[≥≧⩾\uff1e])[ \xa0\u2009\u202f]*"
WITHOUT_LIMIT = (
    rf"(?i:{LESS_THAN}[a-z][a-z. ]*|b\.?d\.?l?\.?|b?lo[dq]|bql|(?:below|under) (?:the )?"
    r"(?:detection|lo[dq]|dl).*|not detected|non-?detect|undetected)"
)
NOT_DETECTED_OR_NO_DATA = r"(?i:n[./]? ?d\.?)"


def limits_of(text: pa.Array) -> tuple[pa.Array, NDArray[np.bool_]]:
    """The cells without their sign for "less than", and which of them had one."""
    limits = pc.replace_substring_regex(text, f"^{LESS_THAN}", "")
    return limits, matches(text, f"{LESS_THAN}.+")


def lacks_limit(text: pa.Array) -> NDArray[np.bool_]:
    """Which cells say that nothing was detected, but not under what limit."""
    return matches(text, f"{WITHOUT_LIMIT}|{NOT_DETECTED_OR_NO_DATA}")


def replace_censored(column: Column, decimals: pa.Array, censored: NDArray[np.bool_]) -> pa.Array:
    """`decimals` is plain decimal text. Each `censored` cell has its limit, or null if dropped."""
    column.source.count_censored(column.name, int(censored.sum()))
    if column.censored_rule != "half":
        return decimals
    not_positive = censored & matches(decimals.fill_null(""), r"-.*|[+0.]+(?:[eE].*)?")
    if not_positive.any():
        raise column.error(
            first(not_positive),
            "has a limit of 0 or less, so half of it is not under it. Correct it, or set "
            'data.censored to "limit" or "drop".',
        )
    limits = decimals.filter(censored).dictionary_encode()
    halves = pa.array([_half(limit) for limit in limits.dictionary.to_pylist()], TEXT)
    return pc.replace_with_mask(decimals, pa.array(censored), halves.take(limits.indices))


def _half(number: str) -> str:
    """With every digit, for splines in exact arithmetic."""
    digits, mark, exponent = number.lower().partition("e")
    half = Context(prec=len(digits) + 1, traps=[]).divide(Decimal(digits), 2)
    return f"{half:f}{mark}{exponent}"
