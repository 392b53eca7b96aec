import io
import pickle
import struct
import sys

import numpy as np
import pytest
import scipy.io
from scipy import sparse

import problems

h5py = pytest.importorskip("h5py")  # a new Python has no wheel of it at first

DENSE = np.array([[1.5, 0, 2, 0], [0, 3, 0, 0], [-4, 0, 0, 5], [0, 0, 6, 7]])
SPARSE = sparse.csc_array(DENSE)
BLOCK = np.arange(8.0).reshape(4, 2)


def saved(save, *args, **options):
    stream = io.BytesIO()
    save(stream, *args, **options)
    return stream.getvalue()


def matlab(**variables):
    return saved(scipy.io.savemat, variables)


def matlab_hdf5(A, b, change=lambda group: None):
    def stored(values):
        return values.view([("real", "f8"), ("imag", "f8")]) if np.iscomplexobj(values) else values

    stream = io.BytesIO()
    with h5py.File(stream, "w", userblock_size=512) as file:
        group = file.create_group("Problem/A")
        group.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=np.uint64(A.shape[0]))
        group.update(data=stored(A.data), ir=A.indices.astype("u8"), jc=A.indptr.astype("u8"))
        file["Problem/b"] = stored(b.T.copy())
        file["Problem/b"].attrs["MATLAB_class"] = np.bytes_("double")
        change(group)
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM" + stream.getvalue()[128:]


def petsc(*objects, index=">i4", scalar=">f8"):
    data = b""
    for item in objects:
        if sparse.issparse(item):
            item = item.tocsr()
            integers, values = [1211216, *item.shape, item.nnz, *np.diff(item.indptr), *item.indices], item.data
        else:
            integers, values = [1211214, len(item)] if item.ndim == 1 else [1211216, *item.shape, -1], item
        data += np.array(integers, index).tobytes() + values.astype(scalar).tobytes()
    return data


def assert_system(path, A, B, **options):
    problem = problems.load(path, **options)
    np.testing.assert_array_equal(problem.A.toarray(), A)
    np.testing.assert_array_equal(problem.B, B)
    assert problem.A.dtype == (complex if np.iscomplexobj(A) else float)
    if B is not None:
        np.testing.assert_array_equal(problems.load_rhs(path, **options), B)


@pytest.mark.parametrize("factor", [1, 1 - 2j])
def test_the_collections_matlab_struct(write, factor):
    A, b = factor * SPARSE, factor * BLOCK
    problem = {
        "title": "text",
        "A": A,
        "b": b,
        "x": 2 * b,
        "Zeros": SPARSE.T,
        "aux": {"cells": np.array(["a"], object)},
    }
    for compress in False, True:
        assert_system(write(saved(scipy.io.savemat, {"Problem": problem}, do_compression=compress)), A.toarray(), b)
    assert_system(write(matlab_hdf5(A, b)), A.toarray(), b)


def test_choice_among_variables(write, refused):
    assert_system(write(matlab(K=SPARSE, x=BLOCK, tol=1e-8, rhs=BLOCK)), DENSE, BLOCK)
    assert_system(write(matlab(A=SPARSE, B=SPARSE.T)), DENSE, None)
    assert_system(write(matlab(A=SPARSE, b=1.0)), DENSE, None)
    assert_system(write(saved(np.savez, A=DENSE, b=BLOCK[:, 0], note="text")), DENSE, BLOCK[:, :1])
    assert problems.load(write(matlab(A=DENSE, b=BLOCK[:, 0]))).B.shape == (4, 1)
    np.testing.assert_array_equal(problems.load_rhs(write(matlab(loads=BLOCK, n=4))), BLOCK)
    refused(write(matlab(K=SPARSE, M=SPARSE)), r"several arrays \(K, M\); name the matrix A")
    refused(write(matlab(A=SPARSE, b=BLOCK, rhs=BLOCK)), "b and rhs")
    refused(write(matlab(title="text")), "no numeric array")


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "dia", "bsr"])
def test_scipys_npz(write, layout):
    A = SPARSE[:, :2].astype(np.float32)
    assert_system(write(saved(sparse.save_npz, A.asformat(layout))), DENSE[:, :2], None)


@pytest.mark.parametrize("array", [BLOCK, np.asfortranarray(BLOCK), BLOCK.astype(">i2"), 1j * BLOCK[:, 0]])
def test_npy(write, array):
    B = problems.load_rhs(write(saved(np.save, array)))
    np.testing.assert_array_equal(B, array.reshape(4, -1))
    assert (B.flags.c_contiguous, B.flags.writeable, B.dtype.isnative) == (True, True, True)


@pytest.mark.parametrize("index", [">i4", ">i8"])
@pytest.mark.parametrize("scalar", [">f4", ">f8", ">c8", ">c16"])
def test_petsc(write, index, scalar):
    factor = 1 + 2j if "c" in scalar else 1
    A, B = factor * DENSE[:, :3], factor * BLOCK
    options = {"scalar_type": np.complex64} if scalar == ">c8" else {}
    assert_system(write(petsc(sparse.csr_array(A), *B.T, index=index, scalar=scalar)), A, B[:, :1], **options)
    assert_system(write(petsc(A, index=index, scalar=scalar)), A, None, **options)
    np.testing.assert_array_equal(problems.load_rhs(write(petsc(*B.T, index=index, scalar=scalar)), **options), B)


def test_a_wrong_scalar_type(write, refused):
    refused(write(petsc(SPARSE)), "not complex128", scalar_type=complex)
    refused(write(petsc(SPARSE)), "scalar_type must be .* got 'quad'", scalar_type="quad")


def with_index(value):
    A = SPARSE.copy()
    A.indices[1] = value
    return A


def replaced_data(**options):
    def change(group):
        del group["data"]
        group.create_dataset("data", dtype="f8", **options)

    return matlab_hdf5(SPARSE, BLOCK, change)


VALUES_TAG = struct.pack("=II", 9, 8 * SPARSE.nnz)
HUGE_HEADER = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
FAULTS = [
    (matlab(A=SPARSE)[:-20], "truncated"),
    (matlab(A=SPARSE).replace(VALUES_TAG, struct.pack("=II", 99, 8 * SPARSE.nnz)), "damaged"),
    (matlab(A=SPARSE).replace(VALUES_TAG, struct.pack("=II", 9, 2**31)), "claims 2147483648 bytes"),
    (matlab(A="abc").replace(struct.pack("=4I", 5, 8, 1, 3), struct.pack("=4I", 5, 1, 1, 3)), "damaged"),
    (matlab(A=with_index(77)), "index 77 is out of range"),
    (matlab_hdf5(with_index(77), BLOCK), "index 77 is out of range"),
    (matlab_hdf5(SPARSE, BLOCK)[:-900], "v7.3 file is truncated"),
    (replaced_data(shape=(10**8,), chunks=True), "more than the file can hold"),
    (replaced_data(shape=(7,), external=[("elsewhere", 0, 56)]), "in another file"),
    (saved(sparse.save_npz, with_index(-1)), "index -1 is out of range"),
    (saved(np.savez, format="csr", shape=(2, 2), data=[1.0]), "do not make a SciPy sparse matrix"),
    (saved(np.save, DENSE)[:-8], "truncated"),
    (saved(np.lib.format.write_array_header_1_0, HUGE_HEADER), "does not fit in 0 bytes"),
    (saved(np.save, np.zeros((2, 2, 2))), "neither a vector nor a matrix"),
    (saved(np.save, np.array(["a"])), "not numbers"),
    (saved(np.save, SPARSE), "pickled"),
    (saved(np.savez, A=SPARSE), "pickled"),
    (pickle.dumps(DENSE), "pickle"),
    (petsc(SPARSE)[:-3], "truncated"),
    (petsc(SPARSE, BLOCK[:, 0])[:-16], "truncated"),
    (struct.pack(">4i", 1211216, 10**8, 10**8, 10**9), "truncated"),
    (struct.pack(">2i", 1211214, -5), "-5 as a length"),
    (petsc(BLOCK[0], BLOCK[:, 0]), "different lengths"),
]


@pytest.mark.parametrize(("content", "cause"), FAULTS, ids=[cause for _, cause in FAULTS])
def test_faults(write, refused, content, cause):
    refused(write(content), cause)


def test_without_h5py(write, refused, monkeypatch):
    path = write(matlab_hdf5(SPARSE, BLOCK))
    monkeypatch.setitem(sys.modules, "h5py", None)
    refused(path, "needs h5py")
