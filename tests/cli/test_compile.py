"""`semspec compile`. It runs in a new process, where no other test has compiled anything."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
PROGRAM = """
from semspec.cli import main
from semspec_samplers.native.filling import signature
from tests.support.kernels import kernels

assert main(["compile", "--quiet"]) == 0
for kernel in kernels().values():
    if signature(kernel) not in kernel.overloads:  # a second process goes by the annotations
        print(kernel.__name__)
"""


def test_no_kernel_is_left_to_compile():
    done = subprocess.run([sys.executable, "-c", PROGRAM], cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    message, *left = done.stdout.splitlines()
    assert message.startswith("Every sampler step is compiled")
    # Only other kernels call these two, so they are not loaded when those come from the cache.
    assert set(left) <= {"arrange", "factorise"}


def test_no_temporary_folder_stands_in_for_the_cache(tmp_path):
    (tmp_path / "file").touch()
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "file"), "TMPDIR": str(tmp_path)}
    command = [sys.executable, "-m", "semspec", "compile"]
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (2, "")
    assert "Cannot write to the cache" in done.stderr and "NUMBA_CACHE_DIR" in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["file"]
