"""MATLAB files of version 4, against SciPy's reader."""

import contextlib
import gzip
import io
import struct
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from scipy import sparse

import problems
from problems.formats import matlab_v4

DENSE = np.array([[1, 0, 2, 0], [0, 3, 0, 0], [4, 0, 5, 0]], float)  # its last column is empty
BLOCK = np.arange(6.0).reshape(3, 2)
PRECISIONS = ["f8", "f4", "i4", "i2", "u2", "u1"]
SCIPYS_FILES = Path(scipy.io.matlab.__file__).with_name("tests") / "data"


def by_scipy(**variables):
    stream = io.BytesIO()
    scipy.io.savemat(stream, variables, format="4")
    return stream.getvalue()


def variable(name, array, order="<", precision="f8", kind=0, machine=None):
    """Write what SciPy cannot: the other byte order, and faults."""
    array = np.asarray(array)
    machine = "<>".index(order) if machine is None else machine
    code = 1000 * machine + 10 * PRECISIONS.index(precision) + kind
    parts = [array.real, array.imag] if np.iscomplexobj(array) else [array]
    header = struct.pack(order + "5i", code, *array.shape, len(parts) - 1, len(name) + 1)
    values = b"".join(part.astype(order + precision).tobytes("F") for part in parts)
    return header + name.encode() + b"\0" + values


def sparse_variable(name, array, order):
    A = sparse.coo_array(array)
    parts = [A.data.real, A.data.imag] if np.iscomplexobj(array) else [A.data]
    entries = np.column_stack([A.row + 1, A.col + 1, *parts])
    size = [*A.shape] + [0] * len(parts)
    return variable(name, np.vstack([entries, size]), order, kind=2)


def scipys(path, name):
    value = scipy.io.loadmat(path, appendmat=False, spmatrix=False)[name]
    return value.toarray() if sparse.issparse(value) else value


def assert_as_scipy(path, A, B):
    problem = problems.load(path)
    for found, name, expected in (problem.A.toarray(), "A", A), (problem.B, "b", B), (problems.load_rhs(path), "b", B):
        np.testing.assert_array_equal(found, expected, strict=True)
        np.testing.assert_array_equal(found, scipys(path, name))


@pytest.mark.parametrize("factor", [1, 0.1 - 2j])
@pytest.mark.parametrize("storage", [np.asarray, sparse.csc_array])
def test_what_scipy_writes(write, storage, factor):
    A = factor * DENSE
    B = factor * BLOCK
    assert_as_scipy(write(by_scipy(title="Beam", A=storage(A), tol=1e-8, b=storage(B))), A, B)


@pytest.mark.parametrize("factor", [1, 1 + 2j])
@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("order", "<>")
def test_byte_orders_and_precisions(write, order, precision, factor):
    A = factor * DENSE
    B = factor * BLOCK
    b = variable("b", B, order, precision)
    assert_as_scipy(write(variable("A", A, order, precision) + b), A, B)
    assert_as_scipy(write(b + sparse_variable("A", A, order)), A, B)


@pytest.mark.parametrize("stem", ["matrix", "complex", "sparse", "sparsecomplex"])
def test_what_matlab_wrote_on_solaris(stem):
    path = SCIPYS_FILES / f"test{stem}_4.2c_SOL2.mat"
    if not path.exists():
        pytest.skip("this SciPy was installed without its test data")
    np.testing.assert_array_equal(problems.load(path).A.toarray(), scipys(path, f"test{stem}"))


def test_compressed_and_with_a_row_as_right_hand_side(write):
    problem = problems.load(write(gzip.compress(by_scipy(K=sparse.csc_array(DENSE), rhs=BLOCK[:, 0]))))
    np.testing.assert_array_equal(problem.A.toarray(), DENSE)
    np.testing.assert_array_equal(problem.B, BLOCK[:, :1])


def test_a_sparse_matrix_with_no_entries(write):
    assert problems.load(write(by_scipy(A=sparse.csc_array((3, 2))))).A.toarray().tolist() == [[0, 0]] * 3


def test_an_infinite_imaginary_part_leaves_the_real_part_alone(write):
    b = np.array([[complex(1, np.inf)], [2]])
    assert problems.load_rhs(write(by_scipy(b=b))).tolist() == b.tolist()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"])
def test_no_text_is_taken_for_it(encoding):
    for code in range(1, 4100):  # every first character that could pass for the code of a variable
        assert not matlab_v4.recognises(f"{chr(code)}\n1\n2\n3\n4\n5\n6\n7\n8\n9\n10\n".encode(encoding))


def test_petsc_with_long_indices_also_starts_with_zeros(write):
    data = np.array([1211214, 3], ">i8").tobytes() + np.array([2.0, 0, 1], ">f8").tobytes()
    assert problems.load_rhs(write(data)).tolist() == [[2], [0], [1]]


@pytest.mark.parametrize("array", [np.zeros(40), np.arange(40.0), np.arange(40, dtype="<i4"), np.ones(40, "<i4")])
def test_raw_arrays_are_not_taken_for_it(write, refused, array):
    refused(write(array.tobytes()), "binary data in no known format")


def listed(*rows):
    return variable("A", np.array(rows, float), kind=2)


WHOLE = variable("A", DENSE)
FAULTS = [
    (WHOLE[:-1], "variable A claims 96 bytes, and 95 are left"),
    (WHOLE[:21], "ends within a variable's header"),
    (WHOLE + WHOLE[:10], "ends within a variable's header"),
    (WHOLE + b"\xff" * 40, "no variable starts at byte 118"),
    (struct.pack("<5i", 0, 2**31 - 1, 2**31 - 1, 1, 2) + b"A\0", "claims .* bytes, and 0 are left"),
    (variable("A", DENSE, machine=2), "VAX D floating-point"),
    (variable("A", DENSE, ">", machine=4), "Cray floating-point"),
    (listed([1, 1], [2, 2]), "not stored as a list of entries"),
    (variable("A", np.empty((0, 3)), kind=2), "not stored as a list of entries"),
    (listed([1, 1, 5], [np.nan, 2, 0]), "size as nan x 2"),
    (listed([1, 1, 5], [2, -2, 0]), "size as 2 x -2"),
    (listed([3, 1, 5], [2, 2, 0]), "row index 3 is not one of 1 to 2"),
    (listed([1, 1.5, 5], [2, 2, 0]), "column index 1.5"),
    (listed([1, 1, 5], [2e8, 2e8, 0]), "claims 200000000 rows but stores only 1 entry"),
    (by_scipy(A="text", b=BLOCK), "A is not a numeric array"),
    (by_scipy(title="text"), "no numeric array"),
    (by_scipy(K=DENSE, M=DENSE), "several arrays"),
]


@pytest.mark.parametrize(("content", "cause"), FAULTS, ids=[cause for _, cause in FAULTS])
def test_faults(write, refused, content, cause):
    refused(write(content), cause)


@pytest.mark.parametrize("order", "<>")
def test_a_cut_or_a_changed_byte_raises_nothing_but_a_value_error(write, refused, order):
    data = sparse_variable("A", 1j * DENSE, order)
    for end in range(4, len(data)):
        refused(write(data[:end]), "truncated" if end > 20 else "sample: ")
    data += variable("b", BLOCK, order, "f4")
    for place in range(len(data)):
        for byte in b"\x00", b"\x7f", b"\xff":
            with contextlib.suppress(ValueError):
                problems.load(write(data[:place] + byte + data[place + 1 :]))
