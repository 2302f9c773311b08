"""What libraries import at their first use, done once for a node and not by each of its workers."""

import importlib
import sys

from sthpc.engine.blas_threads import one_blas_thread


def preload_for_any_job() -> None:
    for module in ("sthpc.engine.work", "numcodecs", "multiprocessing.synchronize"):
        importlib.import_module(module)
    with one_blas_thread():
        pass


def preload_for_job(modules: list[str]) -> None:
    for module in modules:
        importlib.import_module(module)
    if "numba" in sys.modules:
        from numba.core.registry import cpu_target

        cpu_target.target_context.refresh()
        importlib.import_module("numba.np.linalg")
