"""How kernels are compiled and cached, and how they read the bits of a float."""

import hashlib
import os
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])
_HAS_KERNELS = re.compile(rb"^@(\w*kernel|_intrinsic)$", re.MULTILINE)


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
    users_folder, settings.CACHE_DIR = settings.CACHE_DIR, _cache_folder()
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # nowhere to write a cache
        return cast(Function, numba.njit(**options)(function))
    finally:
        settings.CACHE_DIR = users_folder


@cache
def _cache_folder() -> str:
    # Numba watches a kernel's own file but not the files of the kernels that it calls,
    # so the folder is named after all of them.
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    version = hashlib.sha256(b"".join(text for text in sources if _HAS_KERNELS.search(text)))
    home = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    try:
        return str(Path(home or Path.home() / ".cache", "sthpc", version.hexdigest()[:16]))
    except RuntimeError:  # a container's user may have no home
        return ""


def _reinterpret(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


bits_of: Any = intrinsic(lambda context, number: (types.int64(types.float64), _reinterpret))
from_bits: Any = intrinsic(lambda context, bits: (types.float64(types.int64), _reinterpret))
