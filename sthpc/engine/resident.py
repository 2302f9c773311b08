"""The one resident result that a process keeps from task to task."""

import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

_SECONDS_BETWEEN_LOOKS = 1.0


class _Entry(NamedTuple):
    key: str
    result: Any
    token: object  # by which a watcher knows the entry, without keeping its result alive


class Resident:
    def __init__(self) -> None:
        self._latest: _Entry | None = None

    def result_of(
        self, key: str, compute: Callable[[], Any], is_wanted: Callable[[], bool] | None = None
    ) -> Any:
        """It is kept until another key is asked for, or until `is_wanted` says no.

        A borrowed worker outlives the run. It looks for itself, since the launcher could only tell
        it by waiting for every worker, frozen ones too.
        """
        latest = self._latest  # a borrowed worker may have other threads
        if latest is None or latest.key != key:
            latest = self._latest = None  # or both would be in memory at once
            latest = self._latest = _Entry(key, compute(), object())
            if is_wanted:
                arguments = latest.token, is_wanted
                threading.Thread(target=self._watch, args=arguments, daemon=True).start()
        return latest.result

    def _watch(self, token: object, is_wanted: Callable[[], bool]) -> None:
        while self._holds(token) and is_wanted():
            time.sleep(_SECONDS_BETWEEN_LOOKS)
        if self._holds(token):
            self._latest = None

    def _holds(self, token: object) -> bool:
        latest = self._latest
        return latest is not None and latest.token is token
