"""Quantities in words, for messages and summaries."""


def counted(count: int, noun: str) -> str:
    """Such as "1 task" or "1,200 tasks"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
