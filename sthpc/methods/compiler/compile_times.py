"""How long the kernels take to compile. Planning code says which of them its steps will call."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from sthpc.methods.compiler.sources import file_of, source_digest


class Compilation(NamedTuple):
    """`seconds` include all that the `kernel` calls, but for the `shared` parts."""

    kernel: str
    seconds: float
    shared: tuple["Compilation", ...] = ()


_CORRELATIONS = Compilation("covariance.spatial_kernel.correlation_at", 1.3)
_SEARCH_AND_SOLVER = Compilation("kriging.batch_solver.solve", 8.5)
_IN_LOCAL_KRIGING = _CORRELATIONS, _SEARCH_AND_SOLVER

VARIOGRAM = Compilation("fitting.variogram._add_pairs", 1.0)
SPACE_TIME_VARIOGRAM = Compilation("fitting.space_time_variogram._add_pairs", 1.0)
LIKELIHOOD = Compilation("fitting.vecchia._add_terms", 3.5, (_CORRELATIONS,))
VECCHIA = Compilation("fitting.vecchia_moments._whiten", 2.0, (_CORRELATIONS,))
SPACE_TIME_BATCH = Compilation("covariance.space_time_batch.fill_batch", 1.0, (_CORRELATIONS,))
GLOBAL_KRIGING = Compilation("kriging.drift.account_for_trend", 1.5, (_CORRELATIONS,))
ITERATIVE_KRIGING = Compilation("kriging.iterative.clusters.refined", 14.0, (GLOBAL_KRIGING,))
LOCAL_KRIGING = Compilation("kriging.local_kriging._krige_blocks", 5.0, _IN_LOCAL_KRIGING)
LOCAL_SPACE_TIME = Compilation("kriging.space_time_local._krige_blocks", 8.5, _IN_LOCAL_KRIGING)
BTG = Compilation("btg.solver.solve", 2.8)
STARIMA = Compilation("starima.operators.add_lagged", 0.9)

_expected: ContextVar[set[Compilation] | None] = ContextVar("expected", default=None)


def expect(compilation: Compilation) -> None:
    if (expected := _expected.get()) is not None:
        expected.add(compilation)


@contextmanager
def expected_kernels() -> Iterator[set[Compilation]]:
    """Collects those of the plans that are made meanwhile."""
    expected: set[Compilation] = set()
    token = _expected.set(expected)
    try:
        yield expected
    finally:
        _expected.reset(token)


def seconds_to_compile(compilations: Iterable[Compilation], use_cache: bool) -> float:
    """With `use_cache`, those that the user has for this machine's CPU type are free."""
    needed = set()
    for compilation in (queue := list(compilations)):
        if not (use_cache and _is_cached(compilation)):
            needed.add(compilation)
            queue += compilation.shared
    return sum(compilation.seconds for compilation in needed)


def _is_cached(compilation: Compilation) -> bool:
    # Late, since a job without kernels need not load the compiler.
    from sthpc.methods.compiler.cache import is_cached, kernel_name

    function = f"sthpc.methods.{compilation.kernel}"
    module = function.rpartition(".")[0]
    return is_cached(kernel_name(function, source_digest(file_of(module))))
