"""Quantities in words, for messages and summaries."""

from collections.abc import Iterable, Sequence

_ROWS_NAMED = 8
_HOSTS_NAMED = 20


def shortened(text: str, limit: int = 60) -> str:
    """No more of a user's text than a message has room for."""
    return text if len(text) <= limit else text[:limit] + "..."


def counted(count: int, noun: str) -> str:
    """Such as "1 task" or "1,200 tasks"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def listed_hosts(hosts: Iterable[str]) -> str:
    """Each once, such as "n1, n2" or "n1, n2 and 30 more"."""
    names = list(dict.fromkeys(hosts))
    more = f" and {len(names) - _HOSTS_NAMED:,} more" if len(names) > _HOSTS_NAMED else ""
    return ", ".join(names[:_HOSTS_NAMED]) + more


def rows_text(rows: Sequence[int]) -> str:
    """Such as "row 3", "rows 3, 8" or "rows 3, 8, ... (120 in all)"."""
    named = ", ".join(str(row) for row in rows[:_ROWS_NAMED])
    more = f", ... ({len(rows):,} in all)" if len(rows) > _ROWS_NAMED else ""
    return f"row {named}" if len(rows) == 1 else f"rows {named}{more}"


def p_text(p: float) -> str:
    return "p < 0.0001" if p < 1e-4 else f"p = {p:.2g}"
