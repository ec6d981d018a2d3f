"""Compiling on a second core saves time, changes no draw, and leaves no process behind."""

import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import joblib
import psutil
import pytest

from semspec_samplers.native import filling, second_process
from tests.support.kernels import kernels

# A second process that gets to `stuck` never leaves it of its own accord.
KERNELS = """
import os, time
from pathlib import Path
from numba.core import types
from .native.compiling import intrinsic, kernel

@kernel
def first(x: float) -> float:
    return x + 1

@intrinsic
def held(_, x):
    if str(os.getpid()) != os.environ["PARENT"]:
        Path("reached").touch()
        while not Path("released").exists():
            time.sleep(0.05)
    return x(x), lambda context, builder, signature, values: values[0]

@kernel
def stuck(x: float) -> float:
    return 2 * held(x)
"""
PROGRAM = """
import os, sys, threading, time, psutil
from pathlib import Path
os.environ["PARENT"] = str(os.getpid())
from semspec_samplers.native import second_process
from semspec_samplers.some import first, stuck

def reached():
    while not Path("reached").exists():
        assert psutil.Process().children()[0].status() != psutil.STATUS_ZOMBIE
        time.sleep(0.05)

{before}
with second_process.compiling_ahead(["semspec_samplers.some.stuck"]):
    first(1.0)
    print(len(psutil.Process().children()))
    {within}
    print(stuck(2.0), "loaded" if stuck.stats.cache_hits else "compiled")
assert not psutil.Process().children()
"""
# The other process goes on only once this one has found the kernel missing.
RELEASE = """reached(); wait = second_process._current.wait_for
    second_process._current.wait_for = lambda name: (Path("released").touch(), wait(name))"""


@pytest.fixture
def start(tmp_path):
    package = tmp_path / "site" / "semspec_samplers"
    shutil.copytree(Path(filling.__file__).parent, package / "native")
    (package / "__init__.py").touch()
    (package / "some.py").write_text(KERNELS)
    (tmp_path / "numba.py").write_text("raise SystemExit")  # a user's file, not to be run

    def start(before="", within="", **own):
        env = os.environ | {"PYTHONPATH": str(package.parent), "NUMBA_BOUNDSCHECK": "0"}
        env |= {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_NUM_THREADS": "2"} | own
        command = [sys.executable, "-uPc", PROGRAM.format(before=before, within=within)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen(command, cwd=tmp_path, env=env, text=True, **pipes)

    yield start
    (tmp_path / "released").touch()


def printed(process):
    out, errors = process.communicate(timeout=300)
    assert (process.returncode, errors) == (0, "")
    return out.split()


def test_a_kernel_under_way_is_awaited_and_a_full_cache_starts_nothing(start):
    assert printed(start(within=RELEASE)) == ["1", "4.0", "loaded"]
    assert printed(start()) == ["0", "4.0", "loaded"]


@pytest.mark.parametrize(
    "mishap", ["psutil.Process().children()[0].kill()", "second_process._PATIENCE = 0.1"]
)
def test_a_process_that_dies_or_hangs_costs_only_time(start, mishap):
    assert printed(start(within="reached(); " + mishap)) == ["1", "4.0", "compiled"]


@pytest.mark.parametrize(
    "setting",
    [
        {"NUMBA_NUM_THREADS": "1"},
        {"before": "sys.executable = '/bin/sh'"},  # as when Python is embedded in a program
        {"before": "sys.executable = os.path.abspath('absent/python')"},
    ],
)
def test_one_process_alone(start, setting):
    assert printed(start(**setting)) == ["0", "4.0", "compiled"]


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_a_worker_starts_no_process(backend, monkeypatch):
    def is_welcome():
        second_process.config.NUMBA_NUM_THREADS, second_process.config.BOUNDSCHECK = 8, 0
        return second_process._is_welcome()

    for name in ("NUMBA_NUM_THREADS", "BOUNDSCHECK"):  # to have them put back
        monkeypatch.setattr(second_process.config, name, getattr(second_process.config, name))
    assert is_welcome()
    assert joblib.Parallel(2, backend=backend)([joblib.delayed(is_welcome)()]) == [False]


def test_a_cache_that_cannot_be_written(start, tmp_path):
    (tmp_path / "cache").touch()
    before = "from semspec_samplers.native import cache; cache._stand_in_allowed = False"
    process = start(before, RELEASE, TMPDIR=str(tmp_path))
    assert printed(process) == ["1", "4.0", "compiled"]


@pytest.mark.skipif(os.name != "posix", reason="sends signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_no_process_outlives_the_fit(start, name):
    before = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    with start(before, "reached(); print('ready')") as process:
        assert [process.stdout.readline().strip() for _ in range(2)] == ["1", "ready"]
        (child,) = psutil.Process(process.pid).children()
        process.send_signal(getattr(signal, name))
        assert process.wait(300) != 0
    deadline = time.monotonic() + 60
    with suppress(psutil.NoSuchProcess):
        while child.status() != psutil.STATUS_ZOMBIE:
            assert time.monotonic() < deadline
            time.sleep(0.05)


def test_a_package_names_each_of_its_kernels_once():
    found = [f"{k.__module__}.{k.__name__}" for k in filling.kernels("semspec_samplers")]
    assert sorted(found) == sorted(kernels())


FIT = """
import hashlib, numpy as np, pandas as pd, semspec
from semspec_samplers.native import second_process
from semspec_samplers.steps.nuts import nuts
from semspec.sampling.chain import sweeps

def link(*arguments, link=sweeps.link):  # lets the second process get there first
    if (other := second_process._current) and other._child:
        with other._change:
            other._change.wait_for(lambda: b"integrals" in other._at_work_on, 200)
    return link(*arguments)

sweeps.link = link
rng = np.random.default_rng(1)
data = pd.DataFrame(rng.normal(size=(99, 3)) + rng.normal(size=(99, 1)), columns=list("abc"))
fit = semspec.fit("f =~ a + b + c", data, chains=2, warmup=50, draws=50, seed=1, progress=False)
print(hashlib.sha256(fit.posterior.flat.tobytes()).hexdigest(), len(nuts.stats.cache_hits))
"""


@pytest.mark.slow
def test_draws_do_not_depend_on_who_compiled(tmp_path):
    def fit(cores):
        env = {"NUMBA_CACHE_DIR": str(tmp_path / cores), "NUMBA_NUM_THREADS": cores}
        command = [sys.executable, "-W", "ignore", "-c", FIT]
        return subprocess.check_output(command, env=os.environ | env, text=True).split()

    draws, loaded = zip(fit("1"), fit("2"), fit("2"), strict=True)
    assert loaded == ("0", "1", "1") and len(set(draws)) == 1
