"""The decorator for hot functions."""

import hashlib
import warnings
from collections.abc import Callable
from enum import EnumMeta
from types import FunctionType
from typing import Any, TypeVar, cast

import numba

from flight.compiler import Kernel

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile `function` with numba and cache it on disk. Define a kernel after those it calls."""
    return _compiled(function, inline=False)


def inlined(function: Function) -> Function:
    """A kernel that is copied into its callers, which spares a call and reference counts."""
    return _compiled(function, inline=True)


def code_size(compiled: Kernel) -> int:
    """Bytes of bytecode with its callees', which the time to compile it roughly follows."""
    kernels = [compiled]
    for each in kernels:
        used = map(each.py_func.__globals__.get, each.py_func.__code__.co_names)
        kernels += [
            callee for callee in used if isinstance(callee, Kernel) and callee not in kernels
        ]
    return sum(len(each.py_func.__code__.co_code) for each in kernels)


def _compiled(function: Function, inline: bool) -> Function:
    # numba's cache notices changes to a kernel's own file only, so after an upgrade it would
    # fly stale copies of what the kernel uses from other files. Those go into the cache's name.
    function.__qualname__ += "_" + _fingerprint(cast(FunctionType, function))
    if numba.config.DISABLE_JIT:
        return function
    compiled = Kernel(function, nopython=True, error_model="numpy", forceinline=inline)
    try:
        compiled.enable_caching()
    except RuntimeError:  # neither the install nor the user's home can be written
        warnings.warn("every run compiles anew; set NUMBA_CACHE_DIR to a folder", stacklevel=1)
    return cast(Function, compiled)


def _fingerprint(function: FunctionType) -> str:
    code = function.__code__
    parts: list[object] = [code.co_code, code.co_consts, code.co_names]
    for name in code.co_names:
        used = function.__globals__.get(name)
        if hasattr(used, "py_func"):
            parts.append(cast(Any, used).py_func.__qualname__)
        elif isinstance(used, EnumMeta):
            parts.append(list(used))
        elif isinstance(used, int | float | tuple):
            parts.append(used)
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:8]
