import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import numpy as np
import pytest
import scipy.io
from scipy import sparse

import problems

BANNER = "%%MatrixMarket matrix coordinate real general\n"
TEXT = BANNER + "% Größe\n2 3 3\n1 1 1.5e+02\n2 1 -2.5e-01\n2 3 4\n"
DENSE = [[150, 0, 0], [-0.25, 0, 4]]


def column(*values):
    return f"%%MatrixMarket matrix array real general\n{len(values)} 1\n" + "".join(f"{v}\n" for v in values)


def tar(members):
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode="w") as archive:
        for name, text in members.items():
            info = tarfile.TarInfo(name)
            info.size = len(text.encode())
            archive.addfile(info, io.BytesIO(text.encode()))
    return stream.getvalue()


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return stream.getvalue()


SPELLINGS = {
    "plain": TEXT,
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "no last newline": TEXT.rstrip(),
    "tabs": TEXT.replace(" ", "\t"),
    "typeset": TEXT.replace(" ", "\N{NO-BREAK SPACE}").replace("-", "\N{MINUS SIGN}"),
    "upper": TEXT.upper(),
    "lower": TEXT.lower(),
    "fortran": TEXT.replace("e+", "D+").replace("e-", "d-"),
    "bare exponent": TEXT.replace("e+", "+0").replace("e-", "-0"),
    "plus": TEXT.replace("1 1 1.5", "+1 1 +1.5"),
    "comments": TEXT.replace("2 1 ", "\n% note\n2 1 ").replace(" 4\n", " 4 % last\n\n"),
    "comment first": "\n% mine\n" + TEXT,
    "duplicates and zeros": TEXT.replace("2 3 3", "2 3 5").replace("2 3 4", "2 3 1\n1 2 0\n2 3 3"),
    **{name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    **{module.__name__: module.compress(TEXT.encode("utf-16")) for module in (gzip, bz2, lzma)},
    "gzip twice": gzip.compress(gzip.compress(TEXT.encode())),
    "very compressible": gzip.compress((TEXT + "%" * 6_000_000).encode()),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings(write, spelling):
    A = problems.load(write(SPELLINGS[spelling])).A
    assert (A.toarray().tolist(), A.nnz) == (DENSE, 3)


@pytest.mark.parametrize("layout", [np.asarray, sparse.coo_array])
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric", "hermitian"])
def test_reads_what_scipy_writes(tmp_path, layout, symmetry):
    G = np.random.default_rng(0).standard_normal((5, 10)).view(complex)
    A = {"general": G[:, :3], "symmetric": G + G.T, "skew-symmetric": G - G.T, "hermitian": G + G.conj().T}[symmetry]
    scipy.io.mmwrite(tmp_path / "A.mtx", layout(A), symmetry=symmetry)
    problem = problems.load(str(tmp_path / "A.mtx"))
    np.testing.assert_array_equal(problem.A.toarray(), A)
    np.testing.assert_array_equal(problems.load_rhs(tmp_path / "A.mtx"), A)
    assert (problem.name, problem.B) == ("A", None)


def test_vectors_and_upper_triangles(write):
    vector = "%%MatrixMarket vector coordinate complex general\n3 2\n3 1D0 2\n1 5 0\n"
    assert problems.load_rhs(write(vector)).tolist() == [[5], [0], [1 + 2j]]
    upper = BANNER.replace("general", "symmetric") + "2 2 1\n1 2 7\n"
    assert problems.load(write(upper)).A.toarray().tolist() == [[0, 7], [7, 0]]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (TEXT.replace("real ", ""), DENSE),
        ("%%MatrixMarket matrix coordinate symmetric\n2 2 1\n2 1 0.5\n", [[0, 0.5], [0.5, 0]]),
        ("%%MatrixMarket matrix coordinate general complex\n1 2 1\n1 2 3 4\n", [[0, 3 + 4j]]),
        ("%%MatrixMarket matrix array real general\n3\n1\n2.5\n3\n", [[1], [2.5], [3]]),
        ("%%MatrixMarket matrix array complex general\n2 % rows\n1 2\n3 4\n", [[1 + 2j], [3 + 4j]]),
        ("%%MatrixMarket matrix array general\n1\n7\n", [[7]]),
    ],
)
def test_loose_headers(write, text, expected):
    assert problems.load_rhs(write(text)).tolist() == expected


FAULTS = [
    (TEXT.replace("real ", "").replace("2 3 4", "2 3 4 5"), "line 6: expected a row index, a column index, a number"),
    (TEXT.replace("real general", "general quaternion"), "'quaternion'"),
    (column(1, 2, 3, 4).replace("4 1", "2"), "too many entries"),
    (column(1.5, 2).replace("2 1\n", ""), "line 2: expected the numbers of rows"),
    ("", "empty"),
    (TEXT.removeprefix(BANNER), "no %%MatrixMarket banner"),
    ("title\n" + TEXT, "'title' stands above"),
    (BANNER, "no size line"),
    (TEXT.replace("real", "quaternion"), "'quaternion'"),
    (TEXT.replace(" general", ""), "must name"),
    (TEXT.replace("2 3 3", "2 -3 3"), "line 3: expected the numbers of rows, columns, entries"),
    (TEXT.replace("2 3 3", "2 3 4"), "truncated: the header promises 4 entries, and the file holds 3"),
    (TEXT.replace("2 3 3", "2 3 2"), "too many entries"),
    (TEXT[:-10], "truncated"),
    (TEXT.replace("2 3 4", "2 4 4"), "line 6: column index 4 is out of range 1 to 3"),
    (TEXT.replace("1 1 1.5", "0 1 1.5"), "line 4: row index 0 is out of range"),
    (TEXT.replace("2 3 4", "99999999999 3 4"), "line 6: row index 99999999999"),
    (TEXT.replace("2.5e", "2,5e"), "line 5: .*2,5e"),
    (TEXT.replace("2.5e-01", "2.5 1.0"), "line 5: expected a row index, a column index, a number"),
    (TEXT.replace("2.5e-01", "2.5.1"), "line 5"),
    (TEXT.replace("2.5e-01", "\x1b[2J"), "line 5"),
    (TEXT.replace("2 1 ", "2.5 1 "), "line 5"),
    (TEXT.replace("general", "symmetric"), "symmetric, but the matrix is 2 x 3"),
    (BANNER.replace("general", "symmetric") + "2 2 2\n1 2 7\n2 1 7\n", r"both \(2, 1\) and \(1, 2\)"),
    ("%%MatrixMarket vector coordinate real general\n3 1\n4 1\n", "line 3: row index 4"),
    (BANNER + "2 2 100000000000000\n1 1 1\n", "truncated"),
    (BANNER + "2000000000 2000000000 1\n1 1 1\n", "limit of 4 GB"),
    ("%%MatrixMarket matrix array real general\n1000000 1000000\n1\n", "truncated"),
    (gzip.compress(TEXT.encode())[:-12], "truncated: the gzip data"),
    (gzip.compress(TEXT.encode())[:-8] + bytes(8), "gzip data is damaged"),
    (TEXT.encode("utf-16")[:-1], "not valid UTF-16"),
    (b"<!DOCTYPE html><html>", "web page"),
    (b"version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
    (bytes(range(256)), "binary data in no known format"),
    (tar({"x/readme.txt": "hello"}), "no matrix file"),
    (tar({"a.mtx": TEXT, "b.mtx": TEXT}), "several matrices"),
    (tar({"x/x.mtx": TEXT[:-10]}), "x/x.mtx: truncated"),
    (tar({"x/x.mtx": TEXT, "x/x_b.mtx": column(1, 2)})[:1100], "archive is truncated"),
    (tar({"x/x.mtx": TEXT, "x/x_b.mtx": column(1, 2, 3)}), "2 rows, but its right-hand side has 3"),
    (zipped({"x.mtx": TEXT})[:-9], "archive is truncated"),
    (zipped({"[Content_Types].xml": ""}), "save it as CSV"),
]


@pytest.mark.parametrize(("content", "cause"), FAULTS, ids=[cause for _, cause in FAULTS])
def test_faults(write, refused, content, cause):
    path = write(content)
    assert refused(path, cause).startswith(f"{path}: ")


def test_the_limit_covers_files_decompression_and_dense_blocks(write, refused, monkeypatch):
    refused(write(BANNER + "1000000 1000000 1\n1 1 1\n"), "dense 1000000 x 1000000 block", problems.load_rhs)
    monkeypatch.setenv("RKRYLOV_MAX_GB", "1e-4")
    padded = TEXT + "%" * 200_000
    refused(write(padded), "the file needs more .* RKRYLOV_MAX_GB")
    refused(write(gzip.compress(padded.encode())), "decompressed data needs more")
    refused(write(zipped({"x.mtx": padded})), "unpacked archive needs more")
    monkeypatch.setenv("RKRYLOV_MAX_GB", "lots")
    refused(write(TEXT), "RKRYLOV_MAX_GB must be a positive number")


@pytest.mark.parametrize("pack", [lambda members: gzip.compress(tar(members)), zipped])
@pytest.mark.parametrize("folder", ["x/", "", "../"])
def test_bundles_are_read_without_unpacking(write, tmp_path, monkeypatch, pack, folder):
    files = {"._x.mtx": "junk", "x_x.mtx": column(7, 8, 9), "x_b.mtx": column(1, 2), "x.mtx": TEXT, "x.txt": "notes"}
    path = write(pack({folder + name: text for name, text in files.items()}), "inner/bundle")
    monkeypatch.chdir(path.parent)
    problem = problems.load(path)
    assert (problem.A.toarray().tolist(), problem.B.tolist()) == (DENSE, [[1], [2]])
    assert problems.load_rhs(path).tolist() == [[1], [2]]
    assert set(tmp_path.rglob("*")) == {path.parent, path}


def test_right_hand_sides_beside_the_matrix(write, refused):
    path = write(gzip.compress(TEXT.encode()), "x/x.mtx.gz")
    write(column(0, 0), "x/xx_b.mtx")
    assert problems.load(path).B is None
    for number in 10, 2, 1:
        write(column(number, 0), f"x/x_rhs{number}.mtx")
    assert problems.load(path).B.tolist() == [[1, 2, 10], [0, 0, 0]]
    write(column(5, 6), "x/x_b.mtx")
    assert problems.load(str(path.parent)).B.tolist() == [[5], [6]]
    write(column(5, 6, 7), "x/x_b.mtx")
    refused(path, "beside x.mtx.gz: .* 2 rows, but x_b.mtx has 3")
