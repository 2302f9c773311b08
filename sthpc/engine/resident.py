"""The one resident result that a process keeps from task to task."""

from collections.abc import Callable
from typing import Any


class Resident:
    def __init__(self) -> None:
        self._latest: tuple[str, Any] | None = None

    def result_of(self, key: str, compute: Callable[[], Any]) -> Any:
        latest = self._latest  # a borrowed worker may have other threads
        if latest is None or latest[0] != key:
            latest = self._latest = None  # or both would be in memory at once
            latest = self._latest = key, compute()
        return latest[1]
