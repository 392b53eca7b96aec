"""`svds`, `eigsh` and `eigs` against LAPACK, over spectra, scales, precisions, forms and sizes.

The orders lie on both sides of those up to which LAPACK is used (60 for an operator, 120, 300), B^H B is formed (600
columns), kernels run (500) and the basis grows (1,000). Each case draws its matrix and its k from its own name.
"""

import zlib

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import rkrylov

FORMS = {"csr": scipy.sparse.csr_array, "dense": lambda A: A.toarray(), "operator": aslinearoperator}
SIZES = [(n, "operator") for n in (12, 58, 62, 510)] + [(n, "csr") for n in (12, 118, 122, 298, 302, 495, 505, 1010)]
SPECTRA = ["even", "graded", "dominant", "two dominant", "repeated", "tiny", "huge"]
GRID = pytest.mark.parametrize(("n", "form"), [*SIZES, (298, "dense"), (610, "dense")])


def spectrum(kind, n, dtype, rng):
    """In descending order."""
    is_single = np.finfo(dtype).bits == 32
    values = np.sort(1 + rng.random(n) ** 3)[::-1] + 0.3 * 0.7 ** np.arange(n)
    if kind == "graded":
        values[:8] *= np.geomspace(1e5 if is_single else 1e13, 1, 8)
    elif "dominant" in kind:
        values[: 1 + ("two" in kind)] = 1e4 if is_single else 1e11
    elif kind == "repeated":
        values[:6] = values[[0, 0, 0, 3, 3, 5]]
    return values * {"tiny": 1e-25 if is_single else 1e-170, "huge": 1e25 if is_single else 1e170}.get(kind, 1)


def unitary(n, dtype, rng):
    """A sparse one, which mixes each row with up to seven others."""
    Q = scipy.sparse.eye_array(n, format="csr")
    for _ in range(3):
        angles = rng.uniform(0, 2 * np.pi, n // 2)
        pairs = np.array([[np.cos(angles), np.sin(angles)], [-np.sin(angles), np.cos(angles)]]).transpose(2, 0, 1)
        Q = scipy.sparse.block_diag([*pairs, scipy.sparse.csr_array(np.eye(n % 2))], "csr") @ Q[rng.permutation(n)]
    return Q * np.exp(1j * rng.random(n)) if np.dtype(dtype).kind == "c" else Q


@pytest.fixture
def rng(request):
    return np.random.default_rng(zlib.crc32(request.node.name.encode()))


def draw_type(rng):
    return np.dtype(rng.choice(list("ddDffF")))


def rounding(dtype):
    return np.finfo(dtype).eps * (30 if np.finfo(dtype).bits == 32 else 300)


def in_double(A):
    return A.toarray().astype(np.promote_types(A.dtype, "d"))


@GRID
@pytest.mark.parametrize("kind", SPECTRA)
def test_svds(kind, n, form, rng):
    dtype, k, m = draw_type(rng), rng.integers(1, 10), n + rng.choice([0, 40])
    values = scipy.sparse.diags_array(spectrum(kind, n, dtype, rng), shape=(m, n))
    A = (unitary(m, dtype, rng) @ values @ unitary(n, dtype, rng)).astype(dtype)
    A = A.T if rng.random() < 0.5 else A
    u, s, vh = rkrylov.svds(FORMS[form](A), k, rng=rng)
    exact = scipy.linalg.svdvals(D := in_double(A))
    error = rounding(dtype) * exact[0]
    np.testing.assert_allclose(s, exact[k - 1 :: -1], rtol=0, atol=error)
    assert max(abs(D @ vh.conj().T - u * s).max(), abs(u.conj().T @ D - s[:, None] * vh).max()) < 10 * error
    assert max(abs(u.conj().T @ u - np.eye(k)).max(), abs(vh @ vh.conj().T - np.eye(k)).max()) < rounding(dtype)


@pytest.mark.parametrize(
    ("n", "form"), [(12, "csr"), (250, "csr"), (420, "csr"), (610, "csr"), (310, "dense"), (70, "operator")]
)
@pytest.mark.parametrize("kind", ["even", "graded", "very graded", "singular", "dominant", "tiny"])
def test_the_smallest_singular_values(kind, n, form, rng):
    dtype, k, m = draw_type(rng), rng.integers(1, 6), n + rng.choice([0, 40])
    values = np.geomspace(1, {"even": 5, "very graded": 1e10}.get(kind, 1e3), n)
    values[: 2 * (kind == "singular")] = 0
    values[-1] *= 1e6 if kind == "dominant" else 1
    values *= np.finfo(dtype).tiny ** 0.6 if kind == "tiny" else 1
    A = unitary(m, dtype, rng) @ scipy.sparse.diags_array(values, shape=(m, n)) @ unitary(n, dtype, rng)
    A = (A.T if rng.random() < 0.5 else A).astype(dtype)
    u, s, vh = rkrylov.svds(FORMS[form](A), k, which="SM", rng=rng)
    exact = scipy.linalg.svdvals(D := in_double(A))
    error = rounding(dtype) * exact[0]
    np.testing.assert_allclose(s, exact[: -k - 1 : -1], rtol=0, atol=error)
    assert max(abs(D @ vh.conj().T - u * s).max(), abs(u.conj().T @ D - s[:, None] * vh).max()) < 10 * error
    assert max(abs(u.conj().T @ u - np.eye(k)).max(), abs(vh @ vh.conj().T - np.eye(k)).max()) < rounding(dtype)


@GRID
@pytest.mark.parametrize("kind", SPECTRA)
def test_eigsh(kind, n, form, rng):
    dtype, k, which = draw_type(rng), rng.integers(1, 10), rng.choice(["LM", "LA", "SA"])
    sign = -1 if which == "SA" else 1
    Q = unitary(n, dtype, rng)
    A = Q @ scipy.sparse.diags_array(sign * spectrum(kind, n, dtype, rng)) @ Q.conj().T
    A = (A / 2 + A.conj().T / 2).astype(dtype)
    w, V = rkrylov.eigsh(FORMS[form](A), k, which=which, rng=rng)
    exact = scipy.linalg.eigvalsh(sign * (D := in_double(A)))
    error = rounding(dtype) * exact[-1]
    np.testing.assert_allclose(np.sort(sign * w), exact[-k:], rtol=0, atol=error)
    assert abs(D @ V - V * w).max() < 10 * error
    assert abs(V.conj().T @ V - np.eye(k)).max() < rounding(dtype)


@pytest.mark.parametrize(("n", "form"), [*SIZES[:-1], (118, "dense"), (302, "dense")])
@pytest.mark.parametrize("kind", SPECTRA)
def test_eigs(kind, n, form, rng):
    """The eigenvectors have a condition number of 3."""
    dtype, k, which = draw_type(rng), rng.integers(1, 10), rng.choice(["LM", "LR"])
    values = spectrum(kind, n, dtype, rng)
    T = scipy.sparse.diags_array(values * np.exp(0.01j) if dtype.kind == "c" else values).tolil()
    if dtype.kind != "c":  # a conjugate pair
        T[6, 6], T[6, 7], T[7, 6] = values[7], values[7] / 50, -values[7] / 50
    Q, scales = unitary(n, dtype, rng), rng.uniform(1, 3, n)
    A = ((Q * scales[:, None]) @ T.tocsr() @ (Q.conj().T / scales)).tocsr().astype(dtype)
    w, V = rkrylov.eigs(FORMS[form](A), k, which=which, rng=rng)
    wanted = np.abs if which == "LM" else np.real
    exact = np.sort(wanted(np.linalg.eigvals(D := in_double(A))))[::-1]
    error = 3 * rounding(dtype) * exact[0]
    np.testing.assert_allclose(wanted(w), exact[:k], rtol=0, atol=error)
    assert abs(D @ V - V * w).max() < 10 * error
