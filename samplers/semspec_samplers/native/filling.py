"""The program that `second_process.py` starts: compile the named kernels into the cache."""

from __future__ import annotations

import os
import pkgutil
import sys
import threading
import typing
from collections.abc import Iterator
from types import ModuleType
from typing import Any

from numba.core.dispatcher import Dispatcher

from semspec_samplers.native import cache
from semspec_samplers.native.records import _numba_type


def kernels(name: str) -> Iterator[Any]:
    """The kernel of this full name, or all those of a module or package."""
    found = pkgutil.resolve_name(name)
    for value in list(vars(found).values()) if isinstance(found, ModuleType) else [found]:
        is_kernel = isinstance(value, Dispatcher) and value.targetoptions.get("nogil")
        if is_kernel and (value is found or value.__module__ == name):
            yield value
    for module in pkgutil.iter_modules(getattr(found, "__path__", []), name + "."):
        yield from kernels(module.name)


def signature(kernel: Any) -> tuple[Any, ...]:
    """From its annotations. If they are not what callers pass, the result just goes unused."""
    hints = typing.get_type_hints(kernel.py_func, include_extras=True)
    return tuple(_numba_type(hint) for name, hint in hints.items() if name != "return")


def _end_with_parent() -> None:
    os.read(0, 1)  # nothing is sent, so this returns when the pipe closes
    os._exit(0)


def main(names: list[str]) -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    for name in names:
        for kernel in kernels(name):
            print(f"{kernel.__module__}.{kernel.__name__}", flush=True)
            kernel.compile(signature(kernel))
            if cache.failures:
                return


if __name__ == "__main__":
    main(sys.argv[1:])
