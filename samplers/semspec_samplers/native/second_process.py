"""Compiling on a second core: another process puts kernels in the cache before they are needed.

That process is told names of this package's kernels and nothing else, and all its work arrives
through the cache. So if it cannot start, or dies, this one just compiles them itself.
"""

from __future__ import annotations

import multiprocessing
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from numba.core import config

# With -P, no file in the working folder is imported in place of a library.
_ARGUMENTS = ("-P", "-m", "semspec_samplers.native.filling")
_PATIENCE = 20.0  # seconds, several times what the largest kernel takes


class _Process:
    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._change = threading.Condition()
        self._may_start = True
        self._child: subprocess.Popen[bytes] | None = None
        self._at_work_on = b""

    def wait_for(self, name: str) -> None:
        with self._change:
            if self._may_start:
                self._may_start = False
                with suppress(OSError, RuntimeError):  # no more processes, or no more threads
                    self._start()
            self._change.wait_for(lambda: self._at_work_on != name.encode(), _PATIENCE)

    def _start(self) -> None:
        self._child = subprocess.Popen(
            [sys.executable, *_ARGUMENTS, *self._names],
            stdin=subprocess.PIPE,  # closes however this process ends, and so ends the other
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        assert self._child is not None and self._child.stdout is not None
        with self._child.stdout as lines:
            for line in lines:
                self._note(line.strip())
        self._note(b"")

    def _note(self, name: bytes) -> None:
        with self._change:
            self._at_work_on = name
            self._change.notify_all()

    def end(self) -> None:
        with self._change:
            self._may_start = False  # after Ctrl-C, the compiling thread goes on for a moment
        if self._child is not None and self._child.stdin is not None:
            self._child.kill()
            self._child.stdin.close()
            self._child.wait()


_current: _Process | None = None


def _is_welcome() -> bool:
    """Not on one core, in a worker whose fellows use the others, or without a Python to start."""
    return bool(
        config.NUMBA_NUM_THREADS > 1  # the usable cores, unless the user or joblib set it
        and not config.BOUNDSCHECK  # the bounds check watches kernels as they are compiled
        and multiprocessing.parent_process() is None
        and threading.current_thread() is threading.main_thread()
        and Path(sys.executable or "").name.lower().startswith("python")
        and not getattr(sys, "frozen", False)
    )


@contextmanager
def compiling_ahead(names: Sequence[str]) -> Iterator[None]:
    """If the cache lacks a kernel inside the block, compile these on another core until it ends.

    Each is the full name of a kernel, or of a module or package for all of its kernels. Put first
    what is needed last, so that the two processes meet only once. An outer block's names prevail.
    """
    global _current
    if _current is not None or not _is_welcome():
        yield
        return
    _current = process = _Process(names)
    try:
        yield
    finally:
        _current = None
        process.end()


def may_have_stored(name: str) -> bool:
    """Whether to look again for a kernel that the cache lacks. Waits if it is being compiled."""
    if (process := _current) is not None:
        process.wait_for(name)
    return process is not None
