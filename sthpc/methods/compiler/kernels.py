"""How kernels are compiled, and how they read the bits of a float."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.extending import intrinsic

from sthpc.methods.compiler.dispatcher import CachedKernel

Function = TypeVar("Function", bound=Callable[..., Any])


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
    settings: Any = numba.config
    if settings.DISABLE_JIT:
        return function
    options |= {"nopython": True, "nogil": True, "error_model": "numpy"}
    return cast(Function, CachedKernel(function, targetoptions=options))


def _reinterpret(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


bits_of: Any = intrinsic(lambda context, number: (types.int64(types.float64), _reinterpret))
from_bits: Any = intrinsic(lambda context, bits: (types.float64(types.int64), _reinterpret))
