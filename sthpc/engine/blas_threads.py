"""One BLAS thread for each task: BLAS rounds differently with each thread count.

The limit is usually global to the process, which may be the user's own. So the first task in sets
it, and the last one out lifts it.
"""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

_lock = threading.Lock()
_tasks = 0
_limit: Any = None


@contextmanager
def one_blas_thread() -> Iterator[None]:
    global _tasks, _limit
    with _lock:
        libraries = _libraries()
        if not _tasks and any(library["num_threads"] > 1 for library in libraries.info()):
            _limit = _on_a_temporary_thread(lambda: libraries.limit(limits=1))
        _tasks += 1
    try:
        with libraries.limit(limits=1):  # for builds whose limit is per thread
            yield
    finally:
        with _lock:
            _tasks -= 1
            if _limit and not _tasks:
                _on_a_temporary_thread(_limit.restore_original_limits)
                _limit = None


@cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401 - it brings a BLAS of its own
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _on_a_temporary_thread(action: Callable[[], Any]) -> Any:
    # While the thread that set OpenBLAS's limit lives, threadpoolctl ignores every other.
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(action).result()
