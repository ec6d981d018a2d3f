"""Getting a kernel's machine code, from the cache or from the compiler.

The cache only saves time, so nothing that is wrong with it may fail a fit. A damaged entry is
compiled and stored again. A cache that cannot be written is still read, and new entries go to a
private temporary folder, or nowhere.
"""

from __future__ import annotations

import functools
import hashlib
import os
import pickle
import re
import shutil
import stat
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core import caching, config, event
from numba.core.compiler_lock import global_compiler_lock

from semspec_samplers.native.fingerprints import PACKAGE, fingerprint
from semspec_samplers.native.second_process import may_have_stored
from semspec_samplers.native.waiting import interruptibly

_DAY = 86_400.0
_UNUSED = 30 * _DAY  # by age alone, since several installations may share a cache
_ENTRY = re.compile(r"\d[\w.+]*-[0-9a-f]{20}(-boundscheck)?")  # numba's version, and a fingerprint
_DIGEST = hashlib.sha256().digest_size
failures: list[str] = []  # why each kernel that could not be stored was not
_stand_in_allowed = True


def insist_on_own_folder() -> Path:
    """The cache's folder, or OSError if it cannot be written. No temporary one stands in now."""
    global _stand_in_allowed
    _stand_in_allowed = False
    if (root := next(_roots(writing=True), None)) is None:
        raise OSError("there is no folder for it")
    root.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=root).close()
    return root


def load_or_compile(dispatcher: Any) -> Any:
    """Give a numba function the cache, and let Ctrl-C through while it is loaded or compiled."""
    if Path(dispatcher.py_func.__code__.co_filename).is_relative_to(PACKAGE):
        dispatcher._cache = _Cache(dispatcher.py_func)
    original = dispatcher.compile

    def compile_interruptibly(signature: Any) -> Any:
        if signature in dispatcher.overloads or global_compiler_lock.is_locked():
            return original(signature)
        cancellation = _Cancellation()

        def task() -> Any:
            cancellation.thread = threading.current_thread()
            with event.install_listener("numba:run_pass", cancellation):
                return original(signature)

        # On the main thread, a KeyboardInterrupt could also be lost in one of LLVM's callbacks.
        return interruptibly(task, cancellation.asked.set)

    dispatcher.compile = compile_interruptibly
    return dispatcher


class _Cancellation(event.Listener):  # type: ignore[misc]
    """Ends one thread's compiling, between two of numba's passes."""

    def __init__(self) -> None:
        self.asked = threading.Event()
        self.thread: threading.Thread | None = None

    def on_start(self, _: Any) -> None:
        if self.asked.is_set() and threading.current_thread() is self.thread:
            raise KeyboardInterrupt

    def on_end(self, _: Any) -> None:
        pass


def _roots(writing: bool) -> Iterator[Path]:
    """The cache's folder, and then the temporary one that stands in for it."""
    with suppress(OSError, RuntimeError):  # there may be no home folder
        chosen = os.environ.get("NUMBA_CACHE_DIR")
        yield Path(chosen) / "semspec" if chosen else platformdirs.user_cache_path("semspec")
    if not _stand_in_allowed:
        return
    with suppress(OSError):
        user = os.getuid() if hasattr(os, "getuid") else "user"
        spare = Path(tempfile.gettempdir()) / f"semspec-cache-{user}"
        if writing:
            spare.mkdir(0o700, exist_ok=True)
        if _is_private(spare):
            yield spare


def _is_private(folder: Path) -> bool:
    """Loading an entry runs its code, so nobody else may be able to put one there."""
    found = folder.lstat()
    own = not hasattr(os, "getuid") or (found.st_uid == os.getuid() and not found.st_mode & 0o077)
    return own and stat.S_ISDIR(found.st_mode)


@functools.cache
def _clear_old(root: Path) -> None:
    """Remove unused entries, files that a killed process left half written, and old stand-ins."""

    def older(path: Path, age: float) -> bool:
        return time.time() - path.lstat().st_mtime > age

    for entry in root.iterdir():
        with suppress(OSError):  # another process may be doing the same
            if _ENTRY.fullmatch(entry.name) and not entry.is_symlink():
                if older(entry, _UNUSED):
                    shutil.rmtree(entry)
                for draft in entry.glob("*.nb[ic].tmp.*"):
                    if older(draft, _DAY):
                        draft.unlink()
    for folder in Path(tempfile.gettempdir()).glob("semspec-*"):
        with suppress(OSError):
            entries = list(folder.iterdir()) if _is_private(folder) else []
            if entries and all(_ENTRY.fullmatch(e.name) and older(e, _UNUSED) for e in entries):
                shutil.rmtree(folder)


class _Files(caching.IndexDataCacheFile):  # type: ignore[misc]
    """numba's index and data files. LLVM would crash on damaged code, so that has a checksum."""

    def save(self, key: Any, data: Any) -> None:
        """With its key, because after damage or a race the index may name another's file."""
        try:
            super().save(key, (key, data))
        except Exception:  # perhaps from a damaged index
            self.flush()
            super().save(key, (key, data))

    def load(self, key: Any) -> Any:
        found = super().load(key)
        return found[1] if found is not None and found[0] == key else None

    def _save_data(self, name: str, data: Any) -> None:
        content = self._dump(data)
        with self._open_for_write(self._data_path(name)) as file:
            file.write(hashlib.sha256(content).digest() + content)

    def _load_data(self, name: str) -> Any:
        whole = Path(self._data_path(name)).read_bytes()
        digest, content = whole[:_DIGEST], whole[_DIGEST:]
        return pickle.loads(content) if hashlib.sha256(content).digest() == digest else None


class _Locator(caching._CacheLocator):  # type: ignore[misc]
    def __init__(self, function: Any, file: str) -> None:
        self._py_file = file
        self._line = function.__code__.co_firstlineno

    def get_cache_path(self) -> str:
        """The entry's folder, within a root."""
        checked = "-boundscheck" if config.BOUNDSCHECK else ""  # not part of numba's own key
        return f"{numba.__version__}-{self.get_source_stamp()}{checked}"

    def get_source_stamp(self) -> str:
        return fingerprint(Path(self._py_file))

    def get_disambiguator(self) -> str:
        return str(self._line)

    @classmethod
    def from_function(cls, function: Any, file: str) -> _Locator:
        return cls(function, file)


class _CacheImpl(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        # NUMBA_CACHE_LOCATOR_CLASSES may have chosen a locator that misses edits to a callee.
        self._locator = _Locator(function, function.__code__.co_filename)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _CacheImpl

    def _files(self, folder: Path) -> _Files:
        return _Files(str(folder), self._impl.filename_base, self._impl.locator.get_source_stamp())

    def _load_overload(self, signature: Any, context: Any) -> Any:
        found = self._find(signature, context)
        if found is None and may_have_stored(
            f"{self._py_func.__module__}.{self._py_func.__name__}"
        ):
            return self._find(signature, context)
        return found

    def _find(self, signature: Any, context: Any) -> Any:
        key = self._index_key(signature, context.codegen())
        for root in _roots(writing=False):
            with suppress(Exception):  # unpickling a damaged file can raise anything
                if (data := self._files(root / self.cache_path).load(key)) is not None:
                    with suppress(OSError):
                        os.utime(root / self.cache_path)  # it is in use
                    return self._impl.rebuild(context, data)
        return None

    def _save_overload(self, signature: Any, compiled: Any) -> None:
        if not self._impl.check_cachable(compiled):
            return
        key, data = self._index_key(signature, compiled.codegen), self._impl.reduce(compiled)
        faults = []
        for root in _roots(writing=True):
            with suppress(OSError):
                _clear_old(root)
            try:
                (root / self.cache_path).mkdir(parents=True, exist_ok=True)
                self._files(root / self.cache_path).save(key, data)
                return
            except OSError as error:
                faults.append(f"{root}: {error.strerror}")
        failures.append(faults[0] if faults else "there is no folder for it")
