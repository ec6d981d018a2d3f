"""Decorators for compiled code, its cache, and calls by address.

Calling by address keeps each kernel a unit of its own, so it compiles once, and only if a plan
needs it. No kernel allocates: all memory belongs to a record.
"""

from __future__ import annotations

import functools
import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core import caching, types
from numba.core.types.misc import unliteral
from numba.extending import intrinsic as _intrinsic

F = TypeVar("F", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parents[1]
# Infinities and NaN carry meaning here, so the flags that assume them away stay off.
_OPTIONS = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"contract", "nsz", "arcp"},
    "no_cfunc_wrapper": True,
}


@functools.cache
def _imports(path: Path) -> tuple[Path, ...]:
    """The package's modules that a module imports, which must be by their full names."""
    pattern = rf"^(?:from|import) {_PACKAGE.name}\.([\w.]+)"
    modules = re.findall(pattern, path.read_text("utf-8"), re.MULTILINE)
    return tuple(_PACKAGE.joinpath(*name.split(".")).with_suffix(".py") for name in modules)


@functools.cache
def _fingerprint(path: Path) -> str:
    """A hash of a module and all it imports: numba's own cache misses edits to a callee."""
    digest = hashlib.sha256(path.read_bytes())
    for other in _imports(path):
        digest.update(_fingerprint(other).encode())
    return digest.hexdigest()[:20]


@functools.cache
def _cache_root() -> Path:
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    root = Path(chosen) / "semspec" if chosen else platformdirs.user_cache_path("semspec")
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError:
        return Path(tempfile.mkdtemp(prefix="semspec-"))
    return root


class _Locator(caching._CacheLocator):  # type: ignore[misc]
    def __init__(self, function: Any, file: str) -> None:
        self._py_file = file
        self._line = function.__code__.co_firstlineno

    def get_cache_path(self) -> str:
        return str(_cache_root() / f"{numba.__version__}-{self.get_source_stamp()}")

    def get_source_stamp(self) -> str:
        return _fingerprint(Path(self._py_file))

    def get_disambiguator(self) -> str:
        return str(self._line)

    @classmethod
    def from_function(cls, function: Any, file: str) -> _Locator:
        return cls(function, file)


class _CacheImpl(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _CacheImpl


def _compile(function: Callable[..., Any], **options: bool) -> Any:
    """numba would compile a function anew for each constant that a caller passes it."""
    compiled = numba.njit(**options, **_OPTIONS)(function)
    template = compiled.get_call_template
    compiled.get_call_template = lambda args, named: template(tuple(map(unliteral, args)), named)
    return compiled


def kernel(function: F) -> F:
    """Compile a function that Python calls, or that is called by address."""
    compiled = _compile(function, nogil=True)
    if Path(function.__code__.co_filename).is_relative_to(_PACKAGE):
        compiled._cache = _Cache(function)
    return cast(F, compiled)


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
    """`call(address, (a, b))` runs the kernel at that address and gives its float."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kinds = [unliteral(kind) for kind in arguments]
        shape = context.call_conv.get_function_type(types.float64, kinds)
        target = builder.inttoptr(values[0], shape.as_pointer())
        given = [builder.extract_value(values[1], k) for k in range(len(kinds))]
        return context.call_conv.call_function(builder, target, types.float64, kinds, given)[1]

    return types.float64(types.int64, arguments), emit
