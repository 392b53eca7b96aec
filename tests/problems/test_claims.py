"""Files that ask for more than they hold: memory for empty rows, or trust in a pickle."""

import re

import numpy as np
import pytest
import scipy.io
from scipy import sparse

import problems
from problems.benchmark.timing import peak_bytes

N = 200_000_000
BANNER = "%%MatrixMarket matrix coordinate real general\n"
TALL = sparse.csc_array(([1.0], [0], [0, 1]), shape=(N, 1))


def version_7_3(path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(path, "w", userblock_size=512) as file:
        A = file.create_group("A")
        A.attrs.update(MATLAB_class="double", MATLAB_sparse=N)
        A["data"], A["ir"] = [1.0], [0]
        A.create_dataset("jc", (N + 1,), "u8", chunks=True, fillvalue=1)
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3".ljust(124) + b"\x00\x02IM")


CLAIMS = {
    "A.mtx": f"{BANNER}{N} {N} 1\n1 1 1\n",
    "vector.mtx": f"%%MatrixMarket vector coordinate real general\n{N} 1\n1 1\n",
    "array.mtx": f"%%MatrixMarket matrix array real general\n{N} 0\n",
    "A.rb": f"title\n3 1 1 1\nrra {N} 1 1 0\n(2I2) (1I2) (1F4.1)\n 1 2\n 1\n 1.0\n",
    "octave.txt": f"# name: A\n# type: sparse matrix\n# nnz: 1\n# rows: {N}\n# columns: {N}\n1 1 1\n",
    "entries.csv": f"i,j,v\n{N},{N},1\n",
    "petsc.m": f"%Mat Object: 1 MPI process\n% Size = {N} {N}\nzzz = [\n1 1 1.\n];\n",
    "dense.petsc": lambda path: np.array([1211216, N, 0, -1], ">i4").tofile(path),
    "empty.npy": lambda path: np.save(path, np.empty((N, 0))),
    "coo.npz": lambda path: sparse.save_npz(path, sparse.coo_array(([1.0], ([0], [0])), shape=(N, N))),
    "dia.npz": lambda path: sparse.save_npz(path, sparse.dia_array(([[1.0]], [0]), shape=(N, N))),
    "csc.npz": lambda path: sparse.save_npz(path, TALL),
    "v5.mat": lambda path: scipy.io.savemat(path, {"A": TALL}),
    "v73.mat": version_7_3,
}


@pytest.mark.parametrize("loader", [problems.load, problems.load_rhs])
@pytest.mark.parametrize("name", CLAIMS)
@pytest.mark.slow
def test_millions_of_empty_rows_are_refused_before_they_take_memory(tmp_path, refused, name, loader):
    path, claim = tmp_path / name, CLAIMS[name]
    path.write_text(claim) if isinstance(claim, str) else claim(path)
    assert peak_bytes(lambda: refused(path, f"claims {N} .* but stores only [01] entr", loader)) < 2e7


@pytest.mark.parametrize("save", [sparse.save_npz, lambda path, A: scipy.io.savemat(path, {"A": A}, do_compression=1)])
def test_compressed_pointers_are_not_expanded(tmp_path, refused, save):
    with open(tmp_path / "A", "wb") as stream:
        save(stream, sparse.csc_array(([1.0], ([0], [0])), shape=(11_000_000,) * 2))
    assert peak_bytes(lambda: refused(tmp_path / "A", "claims 11000000 columns")) < 2e7


def test_the_advice_on_empty_rows_works(write, refused, monkeypatch):
    path = write(f"{BANNER}11000000 3 1\n1 1 1\n")
    monkeypatch.setenv(*re.search(r"set (\w+)=(\d+)", refused(path, "claims")).groups())
    assert problems.load(path).A.shape == (11_000_000, 3)


def test_a_tall_right_hand_side_beside_a_small_matrix(write, refused):
    write(f"{BANNER}{N} 1 1\n1 1 1\n", "A_b.mtx")
    assert peak_bytes(lambda: refused(write(f"{BANNER}1 1 1\n1 1 1\n", "A.mtx"), f"has {N}")) < 2e7


def test_a_lack_of_memory_names_the_file(write, refused, monkeypatch):
    def exhausted(*args, **options):
        raise MemoryError

    monkeypatch.setattr(scipy.io, "mmread", exhausted)
    refused(write(f"{BANNER}1 1 1\n1 1 1\n"), "sample: there is not enough free memory")


@pytest.mark.parametrize("name", ["A", "K"])
def test_a_pickled_matrix_is_named(tmp_path, refused, name):
    np.savez(tmp_path / "system.npz", **{name: sparse.eye_array(3, format="csr")}, b=np.ones(3))
    refused(tmp_path / "system.npz", f"{name} is a pickled .* scipy.sparse.save_npz")
    assert problems.load_rhs(tmp_path / "system.npz").tolist() == [[1]] * 3


@pytest.mark.parametrize("loader", [problems.load, problems.load_rhs])
def test_a_pickled_right_hand_side_is_named(tmp_path, refused, loader):
    np.savez(tmp_path / "system.npz", A=np.eye(2), b=sparse.csr_array([[1.0], [2.0]]))
    refused(tmp_path / "system.npz", "b is a pickled", loader)


def test_pickled_notes_are_ignored(tmp_path):
    np.savez(tmp_path / "system.npz", K=np.eye(2), b=np.ones(2), notes={"mesh": 3})
    assert problems.load(tmp_path / "system.npz").A.toarray().tolist() == [[1, 0], [0, 1]]


def test_a_matlab_struct_named_A_is_not_replaced_by_b(tmp_path, refused):
    scipy.io.savemat(tmp_path / "system.mat", {"A": {"values": np.eye(2)}, "b": np.ones(2)})
    refused(tmp_path / "system.mat", "A is not a numeric array")
