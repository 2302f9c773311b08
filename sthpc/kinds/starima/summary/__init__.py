"""The tasks that put what `sthpc.methods.starima` finds into variables and printed lines."""

from functools import reduce

from sthpc.engine.results import Summary


def gather(*parts: object) -> Summary:
    """Of the parts that are summaries; the others are tiles, which only had to finish."""
    return reduce(Summary.__or__, (part for part in parts if isinstance(part, Summary)), Summary())
