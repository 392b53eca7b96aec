"""A kernel's parameters have names and types, and a wrong call is refused before anything runs."""

import numpy as np
import pytest

from orthogonalizers.runtime.compiler import kernel
from orthogonalizers.runtime.native import is_given
from orthogonalizers.runtime.program import Job, Jump, Program, run, serial
from orthogonalizers.runtime.signature import Moving, OptionalPointer, Pointer, Record, Stored, Words, parameters_of

STATE = np.dtype([("total", np.int64)])


@kernel
def axpy():
    def run(lo: int, hi: int, a: float, x: Pointer[np.float64], y: OptionalPointer[np.float64], shift: int):
        for i in range(lo, hi):
            x[i] = a * x[i] + shift + (y[i] if is_given(y) else 0)

    return run


@kernel
def add_up():
    def run(state: Record[STATE], count: int, terms: Words):
        for i in range(count):
            state.total += terms[i]

    return run


def test_each_kind_of_parameter_arrives():
    x, y, state = np.arange(5.0), np.ones(5), np.zeros(1, STATE)
    run(Job(5, [axpy()(0.1, x, y, 3), axpy()(a=-2, shift=0, y=None, x=x)]), serial(add_up()(state, 2, 40, 2)))
    np.testing.assert_allclose(x, -2 * (0.1 * np.arange(5) + 4), rtol=1e-14)
    assert state["total"] == 42


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x": np.zeros(5, np.float32)}, "x of the kernel axpy must be an array of float64, got an array of float32"),
        ({"x": None}, "x of the kernel axpy must be an array of float64, got None"),
        ({"x": 5}, "x of the kernel axpy must be an array of float64, got 5"),
        ({"shift": 1.5}, "shift of the kernel axpy must be an integer, got 1.5"),
        ({"shift": np.zeros(1, np.int64)}, "shift of the kernel axpy must be an integer"),
        ({"a": 1j}, "a of the kernel axpy must be a real number"),
        ({"scale": 1}, r"axpy takes \(a, x, y, shift\), got 4 of them, and scale"),
    ],
)
def test_a_wrong_argument_is_refused_by_name(change, message):
    with pytest.raises(TypeError, match=message):
        axpy()(**{"a": 1.0, "x": np.zeros(5), "y": None, "shift": 0} | change)


@pytest.mark.parametrize("count", [3, 5])
def test_a_wrong_count_is_refused(count):
    with pytest.raises(TypeError, match=f"got {count} of them"):
        axpy()(*(1.0, np.zeros(5), None, 0, 0)[:count])


def test_a_parameter_without_a_type_is_refused():
    with pytest.raises(TypeError, match="no valid annotation for its parameter x"):
        parameters_of(lambda x: None)


def test_jumps_make_a_loop_whose_stored_arguments_follow_it():
    left, total = np.zeros(1, STATE), np.zeros(1, STATE)
    count_down = serial(add_up()(total, 1, Stored(left.ctypes.data)), add_up()(left, 1, -1))
    program = Program([serial(add_up()(left, 1, Moving(0, 1))), Jump(3, unless=left), count_down, Jump(-2)])
    program.run(0, 5)
    assert total["total"] == sum(n * (n + 1) // 2 for n in range(5))
