"""The reference files, against their listed sizes, against SciPy, and against one another."""

import csv
from importlib.util import find_spec

import numpy as np
import pytest
import scipy.io

import problems


def table(path):
    with open(path) as stream:
        return list(csv.DictReader(stream, delimiter="\t"))


def sizes(row):
    return int(row["rows"]), int(row["columns"]), int(row["nonzeros"])


def lacks_reader(file):
    """A new Python has no wheel of h5py at first."""
    return file.startswith("mat-v7.3/") and find_spec("h5py") is None


def test_every_sample_meets_its_expectation(shared):
    rows = table(shared / "formats/expected.tsv")
    assert rows
    for row in rows:
        if lacks_reader(row["file"]):
            continue
        path = shared / "formats" / row["file"]
        try:
            A = problems.load(path, scalar_type="complex64" if "scalar type" in row["expect"] else None).A
        except ValueError:
            if "refuse" not in row["expect"]:
                raise
            continue
        assert row["expect"] != "refuse", path
        assert not row["rows"] or (*A.shape, A.nnz) == sizes(row), path
        assert (A.format, A.indices.dtype, A.has_canonical_format) == ("csr", np.int32, True), path


@pytest.mark.parametrize(
    ("file", "cause"),
    [
        ("hb/lap_25.pse", "finite elements"),
        ("hb/young3c.csa", r"says symmetric, but both \(2, 1\) and \(1, 2\)"),
        ("irregular/Si2.mtx", "no %%MatrixMarket banner"),
        ("irregular/b1_ss.mat", "web page"),
        ("mat-v7.3/sparse.mat", "several arrays"),
    ],
)
def test_a_refusal_names_its_cause(shared, refused, file, cause):
    if lacks_reader(file):
        pytest.skip("needs h5py")
    refused(shared / "formats" / file, cause)


def test_every_matrix_loads_by_name(shared, monkeypatch):
    monkeypatch.setenv("RKRYLOV_DATA", str(shared / "matrices"))
    for row in table(shared / "matrices/matrices.tsv"):
        name = row["file"].split(".")[0]
        problem = problems.load(name)
        assert (problem.name, *problem.A.shape, problem.A.nnz) == (name, *sizes(row))
    assert problems.load("Si2").name == "PARSEC/Si2"
    assert problems.load(1).name == "HB/1138_bus"


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("hb/bcsstk01.rb", "hb/bcsstk01.rsa"),
        ("hb/can_24.psa", "mtx/cholmod/can___24.mtx"),
        ("hb/west0479.rb", "hb/west0479.rua"),
        ("hb/west0479.rua", "../matrices/HB/west0479.mtx.gz"),
        ("hb/west0067.rua", "rb-bundle/west0067.tar.gz"),
        ("hb/qc324.cua", "rb-bundle/qc324.tar.gz"),
        ("mat-v5/494_bus.mat", "mm-bundle/494_bus.tar.gz"),
        ("mat-v5/494_bus.mat", "rb-bundle/494_bus.tar.gz"),
        ("mat-v5/SiH4.mat", "../matrices/PARSEC/SiH4.mtx.gz"),
        ("rb-bundle/mhd1280b.tar.gz", "../matrices/Bai/mhd1280b.mtx.gz"),
        ("mat-v7.3/tiny_system_with_x0.mat", "petsc/tiny_system_with_x0"),
        ("petsc/ns-real-int32-float64", "petsc/ns-real-int64-float32"),
        ("petsc/nh-complex-int32-float64", "petsc/nh-complex-int64-float64"),
    ],
)
def test_one_matrix_reads_the_same_from_each_format(shared, first, second):
    if lacks_reader(first):
        pytest.skip("needs h5py")
    one, other = (problems.load(shared / "formats" / file) for file in (first, second))
    np.testing.assert_array_equal(one.A.indptr, other.A.indptr)
    np.testing.assert_array_equal(one.A.indices, other.A.indices)
    np.testing.assert_array_equal(one.A.data, other.A.data)
    np.testing.assert_array_equal(one.B, other.B)


def test_matrix_market_values_agree_with_scipy(shared):
    compared = 0
    for path in sorted((shared / "formats/mtx").rglob("*.mtx*")):
        try:
            expected = scipy.io.mmread(path, spmatrix=False)
        except (ValueError, OverflowError):
            continue
        expected = expected.toarray() if hasattr(expected, "toarray") else expected
        np.testing.assert_array_equal(problems.load(path).A.toarray(), expected.astype(complex), err_msg=str(path))
        compared += 1
    assert compared > 60


def test_right_hand_sides_come_with_their_matrices(shared):
    nist = shared / "matrices/Hamm"
    np.testing.assert_array_equal(problems.load(nist / "add32.mtx.gz").B, scipy.io.mmread(nist / "add32_rhs1.mtx.gz"))
    sherman = shared / "formats/mat-v5/sherman1.mat"
    np.testing.assert_array_equal(problems.load(sherman).B, scipy.io.loadmat(sherman)["Problem"]["b"].item())
    sparse_rhs = problems.load(shared / "formats/hb/mahindas.rua").B
    assert (sparse_rhs.shape, np.count_nonzero(sparse_rhs)) == ((1258, 55), 162)
    assert problems.load(shared / "formats/hb/illc1033.rra").B[-1, 0] == -29.17049148
