"""The shortcuts in numba's compiler: what they leave out, and that nothing else notices."""

import gc
import subprocess
import sys

import numba
import numpy as np
import pytest
from numba.core.errors import TypingError
from numba.core.registry import cpu_target

from semspec_samplers.native.compiling import inner, kernel

PRINTING = """
from semspec_samplers.native.compiling import inner, kernel

show = inner(lambda x: print("x is", x))
kernel(lambda x: show(x))(1.5)
"""


def test_only_a_kernel_becomes_machine_code():
    half = inner(lambda x: x / 2)
    quarter = kernel(lambda x: half(half(x)))
    assert quarter(2.0) == 0.5
    for function, has_code in ((half, False), (quarter, True)):
        (result,) = function.overloads.values()
        assert bool(result.library.get_pointer_to_function(result.fndesc.mangled_name)) == has_code


def test_an_inner_function_can_print():
    out = subprocess.check_output([sys.executable, "-c", PRINTING], text=True, timeout=300)
    assert out == "x is 1.5\n"


def test_an_operator_is_typed_by_its_operands():
    pick = kernel(lambda a, pair: (a[0] + a[1], pair[0], pair[1]))
    for a in (np.array([1, 2]), np.array([1.0, 2.0])):
        assert list(map(type, pick(a, (1, 2.5)))) == [type(a[0].item()), int, float]


@pytest.mark.parametrize("collecting", [True, False])
def test_a_failure_leaves_python_and_numba_as_they_were(collecting):
    wrong = inner(lambda x: x[0])
    (gc.enable if collecting else gc.disable)()
    try:
        with pytest.raises(TypingError):
            kernel(lambda x: wrong(x))(1.0)
        assert gc.isenabled() == collecting
    finally:
        gc.enable()
    assert "resolve_function_type" not in vars(cpu_target.typing_context)
    assert numba.njit(lambda a: (a + a)[0])(np.ones(2)) == 2
