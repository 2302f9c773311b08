"""How kernels are compiled and cached, and the float tricks that let their loops vectorise."""

import hashlib
import math
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function; it may fuse a multiplication with an addition."""
    return _compile(function, fastmath={"contract"})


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
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    version = hashlib.sha256(b"".join(text for text in sources if b"kernel\ndef " in text))
    home = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    try:
        return str(Path(home or Path.home() / ".cache", "sthpc", version.hexdigest()[:16]))
    except RuntimeError:  # a container's user may have no home
        return ""


def _reinterpret(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


bits_of: Any = intrinsic(lambda context, number: (types.int64(types.float64), _reinterpret))
from_bits: Any = intrinsic(lambda context, bits: (types.float64(types.int64), _reinterpret))

_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the lowest bits
_LOG2_HIGH, _LOG2_LOW = 0.693147180369123816490, 1.90821492927058770002e-10
_TAYLOR = tuple(1 / math.factorial(power) for power in range(13, -1, -1))


@kernel
def decay(x: float) -> float:
    """exp(-x) for x >= 0, to two units in the last place. Unlike math.exp, it vectorises."""
    # Stopping at 1e-100 keeps products clear of denormal numbers, which are slow.
    x = -min(x, 230.0)
    shifted = x * (1 / math.log(2)) + _ROUNDER
    halvings = shifted - _ROUNDER
    rest = x - halvings * _LOG2_HIGH - halvings * _LOG2_LOW
    series = 0.0
    for coefficient in _TAYLOR:
        series = series * rest + coefficient
    return series * from_bits((bits_of(shifted) + 1023) << 52)
