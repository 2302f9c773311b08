"""Numba's dispatcher, with a cache that is fit for a cluster.

Numba's own numbers a kernel's files in an index. Two hosts that write at once can take the same
number, and one then loads the other's code. It also raises whatever the disk raises.
"""

import pickle
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.serialize import dumps
from numba.core.sigutils import normalize_signature

from sthpc._host import current_host
from sthpc.methods.compiler.cache import CacheEntry, kernel_name
from sthpc.methods.compiler.claims import one_at_a_time
from sthpc.methods.compiler.sources import source_digest


class CachedKernel(CPUDispatcher):
    """One worker of each CPU type compiles it, while the others wait to load its code."""

    _cache: "_Cache"

    def __init__(self, function: Callable[..., Any], *arguments: Any, **options: Any) -> None:
        super().__init__(function, *arguments, **options)
        self._cache = _Cache(function)

    def compile(self, sig: Any) -> Any:
        types, _ = normalize_signature(sig)
        # The lock comes first, or two threads could each hold what the other waits for.
        with global_compiler_lock:
            entry = self._cache.entry(types)
            if tuple(types) in self.overloads or entry.read():
                return super().compile(sig)
            # This looks in the cache again, and so finds what another has compiled meanwhile.
            with current_host().stage("compiling"), one_at_a_time(entry.shared_file):
                return super().compile(sig)


class _Cache(NullCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        # Taken now: the files may be edited or upgraded before the first call.
        digest = source_digest(Path(function.__code__.co_filename))
        self._kernel = kernel_name(f"{function.__module__}.{function.__qualname__}", digest)

    def entry(self, types: Sequence[Any]) -> CacheEntry:
        return CacheEntry(self._kernel, ", ".join(map(str, types)))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        types, _ = normalize_signature(sig)
        if not (code := self.entry(types).read()):
            return None
        target_context.refresh()
        try:
            compiled = CompileResult._rebuild(target_context, *pickle.loads(code))
        except (ImportError, AttributeError):  # the class of an argument has moved
            return None
        # Two classes of one name are spelled alike.
        return compiled if compiled.signature.args == tuple(types) else None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if not cres.library.has_dynamic_globals:  # addresses that only this process knows
            types, _ = normalize_signature(sig)
            self.entry(types).write(dumps(cres._reduce()))
