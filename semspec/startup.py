"""Ctrl-C while the command line is still importing, before `cli.main` can catch it."""

from __future__ import annotations

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

INTERRUPTED = 130


def _is_command() -> bool:
    """Whether this process is `semspec` or `python -m semspec`, and not a user's program."""
    program = sys.orig_argv[-len(sys.argv) :][:1]
    return [os.path.basename(word) for word in program] in (["semspec"], ["semspec.exe"])


@contextmanager
def quiet_interrupt() -> Iterator[None]:
    """Exits at once, since a library may turn a KeyboardInterrupt into an ImportError."""
    if not _is_command() or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, lambda *_: os._exit(INTERRUPTED))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
