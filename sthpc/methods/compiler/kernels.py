"""How kernels are compiled and cached, and how they read the bits of a float."""

import hashlib
import os
import re
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])
_IMPORT = re.compile(r"^from (sthpc[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile a function; it may fuse a multiplication with an addition."""
    return _compile(function, fastmath={"contract"})


def inline_kernel(function: Function) -> Function:
    """A `kernel` that is part of another's innermost loop."""
    return _compile(function, fastmath={"contract"}, forceinline=True)


def strict_kernel(function: Function) -> Function:
    """Compile a function that rounds exactly as NumPy does, so that ties stay ties."""
    return _compile(function)


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy"}
    settings: Any = numba.config
    users_folder = settings.CACHE_DIR
    settings.CACHE_DIR = _cache_folder(function.__module__)
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # nowhere to write a cache
        return cast(Function, numba.njit(**options)(function))
    finally:
        settings.CACHE_DIR = users_folder


@cache
def _cache_folder(module: str) -> str:
    """Named after the source of the module and of all that it imports from sthpc.

    Numba watches a kernel's own file, but not the files of the kernels that it calls, nor of the
    constants that it freezes into its code.
    """
    sources = {module: _source_of(module)}
    for name in (queue := [module]):
        for imported in _imports_in(sources[name]):
            if imported not in sources:
                sources[imported] = _source_of(imported)
                queue.append(imported)
    version = hashlib.sha256(b"".join(sources.values())).hexdigest()[:16]
    home = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    try:
        return str(Path(home or Path.home() / ".cache", "sthpc", version))
    except RuntimeError:  # a container's user may have no home
        return ""


@cache
def _source_of(module: str) -> bytes:
    path = Path(__file__).parents[3].joinpath(*module.split(".")).with_suffix(".py")
    return path.read_bytes() if path.is_file() else b""


def _imports_in(source: bytes) -> Iterator[str]:
    """Each package or module imported from, and each name as if it were a module of that."""
    for origin, names in _IMPORT.findall(source.decode()):
        yield origin
        yield from (f"{origin}.{name}" for name in re.findall(r"\w+", names))


def _reinterpret(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


bits_of: Any = intrinsic(lambda context, number: (types.int64(types.float64), _reinterpret))
from_bits: Any = intrinsic(lambda context, bits: (types.float64(types.int64), _reinterpret))
