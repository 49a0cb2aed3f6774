"""All that leans on numba's internals, to compile less and to survive a bad cache.

numba makes each function callable from Python, optimises it, turns it into machine code and caches
it, and then does most of that again inside every caller. So a kernel that is called by another is
compiled by a twin, which stops at unoptimised LLVM code that Python can never reach.
"""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cached_property
from typing import Any

from numba import TypingError, types, version_info
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

TRIED = version_info.short <= (0, 68)  # a newer numba compiles in its own, slower way

# It is told each kernel and signature that has no code yet, and may return a function to stand in.
on_first_call: ContextVar[Any] = ContextVar("on_first_call", default=None)


class _Library(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self.codegen._data_layout  # the passes over the whole do the rest

    def finalize(self) -> None:
        callees_first: dict[Any, None] = {}

        def visit(library: Any) -> None:
            for callee in library._linking_libraries:
                if callee not in callees_first:
                    visit(callee)
                    callees_first[callee] = None

        visit(self)
        self._linking_libraries = list(reversed(callees_first))  # LLVM drops what is not called yet
        super().finalize()


class _Unlinked(_Library):
    def finalize(self) -> None:
        self._finalized = True


class _Pipeline(Compiler):
    def define_pipelines(self) -> Any:
        state = self.state
        inner = state.flags.no_compile = state.flags.no_cpython_wrapper
        kind = _Unlinked if inner else _Library
        state.library = kind(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        return super().define_pipelines()


class _Twin(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        plain = [types.unliteral(a) if isinstance(a, types.IntegerLiteral) else a for a in args]
        with suppress(TypingError):  # once for all constants, unless it needs to know which
            return super().get_call_template(plain, kws)
        return super().get_call_template(args, kws)

    def add_overload(self, result: Any) -> None:
        key = object()  # in place of the machine code's address
        self.targetctx.insert_user_function(key, result.fndesc, [result.library])
        self.overloads[tuple(result.signature.args)] = result._replace(entry_point=key)


class _Cache(FunctionCache):
    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            found = super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()
            return None
        # Two runs at once can give two signatures one file.
        return found if found and found.signature.args == signature else None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(OSError):  # a full disk
            super().save_overload(signature, result)


class Kernel(CPUDispatcher):
    def __init__(self, function: Any, **options: Any) -> None:
        super().__init__(
            function, {}, options | {"no_cfunc_wrapper": True}, _Pipeline if TRIED else Compiler
        )

    @cached_property
    def _twin(self) -> _Twin:
        return _Twin(self.py_func, {}, self.targetoptions | {"no_cpython_wrapper": True}, _Pipeline)

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._twin if TRIED else self)

    def enable_caching(self) -> None:
        self._cache = _Cache(self.py_func)

    def load(self, signature: Any) -> bool:
        """Take it from the cache, if it is there."""
        with global_compiler_lock:
            if found := self._cache.load_overload(signature, self.targetctx):
                self.add_overload(found)
        return bool(found)

    def compile(self, signature: Any) -> Any:
        hook, lost = sys.unraisablehook, list[Any]()
        sys.unraisablehook = lost.append  # LLVM's calls back into Python swallow Ctrl-C
        try:
            with collector_paused():
                return super().compile(signature)
        finally:
            sys.unraisablehook = hook
            if any(each.exc_type is KeyboardInterrupt for each in lost):
                raise KeyboardInterrupt from None

    def _compile_for_args(self, *args: Any) -> Any:
        handler = on_first_call.get()
        stand_in = handler and handler(self, tuple(map(self.typeof_pyval, args)))
        return stand_in or super()._compile_for_args(*args)


@contextmanager
def collector_paused() -> Iterator[None]:
    """Collecting garbage would take a tenth of the time of compiling."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()
