"""Decorators for compiled code, and calls by address.

Calling by address keeps each kernel a unit of its own, so it compiles once, and only if a plan
needs it. No kernel allocates: all memory belongs to a record. With NUMBA_BOUNDSCHECK=1 in the
environment, an index beyond an array raises IndexError.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import cgutils, types
from numba.core.types.misc import unliteral
from numba.extending import intrinsic as _intrinsic

from semspec_samplers.native.cache import load_or_compile
from semspec_samplers.native.pipeline import Pipeline

F = TypeVar("F", bound=Callable[..., Any])

# Infinities and NaN carry meaning here, so the flags that assume them away stay off.
_OPTIONS = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"contract", "nsz", "arcp"},
    "no_cfunc_wrapper": True,
    "pipeline_class": Pipeline,
}


def _compile(function: Callable[..., Any], **options: bool) -> Any:
    """numba would compile a function anew for each constant that a caller passes it."""
    compiled = numba.njit(**options, **_OPTIONS)(function)
    template = compiled.get_call_template
    compiled.get_call_template = lambda args, named: template(tuple(map(unliteral, args)), named)
    return compiled


def kernel(function: F) -> F:
    """Compile a function that Python calls, or that is called by address."""
    return cast(F, load_or_compile(_compile(function, nogil=True)))


def inner(function: F) -> F:
    """Compile a function that only other compiled functions call."""
    return cast(F, _compile(function, no_cpython_wrapper=True))


def inline(function: F) -> F:
    """As `inner`, for a function so small that the call would cost more than its work."""
    return cast(F, _compile(function, no_cpython_wrapper=True, forceinline=True))


def intrinsic(function: Callable[..., Any]) -> Callable[..., Any]:
    return cast(Callable[..., Any], _intrinsic(function))


def address(function: Any, *examples: Any) -> int:
    """Where the machine code of a kernel starts, for arguments like these."""
    signature = tuple(numba.typeof(example) for example in examples)
    function.compile(signature)
    result = function.overloads[signature]
    if result.signature.return_type != types.float64:
        raise TypeError(f"{function.__name__} must return a float to be called by address")
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


@intrinsic
def call(_: Any, where: Any, arguments: Any) -> Any:
    """`call(address, (a, b))` runs the kernel at that address and gives its float.

    An exception in that kernel is raised in the caller, and so reaches Python.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kinds = [unliteral(kind) for kind in arguments]
        shape = context.call_conv.get_function_type(types.float64, kinds)
        target = builder.inttoptr(values[0], shape.as_pointer())
        given = [builder.extract_value(values[1], k) for k in range(len(kinds))]
        convention = context.call_conv
        status, value = convention.call_function(builder, target, types.float64, kinds, given)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return value

    return types.float64(types.int64, arguments), emit
