"""Match the names in a job to the names in a file."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence

from sthpc.io.source import quoted

_MOST_LISTED = 30
_UNUSUAL_SPACE = re.compile("[\xa0\u2000-\u200a\u202f\u3000]")


def canonical(label: str) -> str:
    """One spelling for labels that look alike: accents composed, and spaces plain."""
    return _UNUSUAL_SPACE.sub(" ", unicodedata.normalize("NFC", label))


def folded(name: str) -> str:
    """The name without what people vary freely: case, and spaces against underscores."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def positions(name: str, names: Sequence[str]) -> list[int]:
    """Where `name` occurs exactly or, failing that, loosely."""
    exact = [index for index, other in enumerate(names) if other == name]
    loose = folded(name)
    return exact or [index for index, other in enumerate(names) if folded(other) == loose]


def count_found(wanted: Iterable[str], names: Iterable[str]) -> int:
    return len({folded(name) for name in wanted} & {folded(name) for name in set(names) if name})


def listing(names: Sequence[str]) -> str:
    shown = ", ".join(quoted(name) for name in names[:_MOST_LISTED])
    more = len(names) - _MOST_LISTED
    return f"{shown} and {more:,} more" if more > 0 else shown


def suggestion(name: str, names: Sequence[str]) -> str:
    """A sentence that offers the nearest name, or nothing."""
    by_folded = {folded(other): other for other in names}
    with_unit = [other for other in by_folded if other.startswith(folded(name) + " ")]
    nearest = with_unit or difflib.get_close_matches(folded(name), by_folded, n=1)
    return f" Did you mean {quoted(by_folded[nearest[0]])}?" if nearest else ""
