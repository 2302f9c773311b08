"""Targets in a class that no sample has: their tiles flag and count them, and the summary names
the classes."""

from collections.abc import Mapping

import numpy as np

from sthpc._text import shortened
from sthpc.kinds.mapping.pieces import LoadedPiece
from sthpc.methods.kriging.prediction import Flag

_TOTAL = "unsampled"
_OF_CLASS = "unsampled: "
# Each tile counts its first so many by name. So the first of the whole map are counted in full.
_NAMED = 10


def flag_unsampled(flags: np.ndarray, loaded: LoadedPiece) -> dict[str, float]:
    """Changes their `flags`, and returns the sums that `about_unsampled` needs."""
    if loaded.unsampled is None:
        return {}
    is_unsampled = (loaded.unsampled != "") & ~loaded.masked
    flags[is_unsampled] = Flag.TREND_NOT_DETERMINED
    classes, counts = np.unique(loaded.unsampled[is_unsampled], return_counts=True)
    named = zip(classes[:_NAMED], counts[:_NAMED].tolist(), strict=True)
    return {_TOTAL: int(counts.sum())} | {f"{_OF_CLASS}{name}": count for name, count in named}


def count_unsampled(sums: Mapping[str, float]) -> float:
    return sums.get(_TOTAL, 0)


def about_unsampled(sums: Mapping[str, float]) -> tuple[str, ...]:
    if not (total := count_unsampled(sums)):
        return ()
    keys = sorted(key for key in sums if key.startswith(_OF_CLASS))[:_NAMED]
    named = [f"{shortened(key.removeprefix(_OF_CLASS))} ({sums[key]:,})" for key in keys]
    if sum(sums[key] for key in keys) < total:
        named.append("...")
    return (
        f"No sample has the class of {total:,} of the targets: {', '.join(named)}. They have no "
        f"prediction, and `flag` is {Flag.TREND_NOT_DETERMINED.value} there. Merge such a class "
        "with one that was sampled.",
    )
