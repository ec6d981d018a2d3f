"""numba's compiler, less the work that kernels do not need. The first fit waits for all of it."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba import _dynfunc
from numba.core import codegen, compiler

_signatures: dict[tuple[Any, ...], Any] = {}  # by operator and operands


class _InnerLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """An inner function, as LLVM's intermediate code alone.

    A kernel links in a copy of each function that it calls, and optimises the whole. numba would
    also optimise each function by itself and make machine code of it, along with all its callees.

    The copies must keep numba's linkage. LLVM changes the arguments of a function that is internal
    to a module, and the JIT would still hand it to other modules that ask for its name.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _no_entry_point(library: Any, function: Any, environment: Any) -> Any:
    """What numba files an inner function under. As ever without a wrapper, its address is null."""
    library.finalize()
    module = function.lookup_module()
    return _dynfunc.make_function(module, function.qualname, "", 0, environment, (library,))


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Most of what the compiler makes lives until it is done, so looking for garbage is futile."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@contextmanager
def _remembering_operators(typing_context: Any) -> Iterator[None]:
    """Type each operator once for given operands. numba tries all its overloads at every use."""
    if "resolve_function_type" in vars(typing_context):  # a caller is being compiled
        yield
        return
    resolve = typing_context.resolve_function_type

    def remembered(function: Any, args: Any, named: Any) -> Any:
        plain = getattr(function, "typing_key", function)
        if named or getattr(plain, "__module__", None) != "_operator":
            return resolve(function, args, named)
        key = (function, *args)
        if _signatures.get(key) is None:
            _signatures[key] = resolve(function, args, named)
        return _signatures[key]

    typing_context.resolve_function_type = remembered
    try:
        yield
    finally:
        del typing_context.resolve_function_type


class Pipeline(compiler.Compiler):  # type: ignore[misc]
    """It runs under numba's global lock, so no other thread compiles with what it changes."""

    def compile_extra(self, function: Any) -> Any:
        state, is_inner = self.state, self.state.flags.no_cpython_wrapper
        if is_inner:
            state.library = _InnerLibrary(state.targetctx.codegen(), function.__qualname__)
            state.targetctx = state.targetctx.subtarget(get_executable=_no_entry_point)
        with _without_collecting(), _remembering_operators(state.typingctx):
            result = super().compile_extra(function)
        if not is_inner:  # as after loading from the cache; a `print` in an inner function needs it
            for environment in result._find_referenced_environments():
                result.codegen.set_env(environment.env_name, environment)
        return result
