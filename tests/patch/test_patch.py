"""`patch_scipy`: what it reaches, what it hands to SciPy, and what it reports."""

import copy
import dataclasses
import inspect
import pickle
import re
import sys
import types
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
import scipy.integrate
import scipy.optimize
import scipy.sparse
import scipy.sparse.linalg as spl
from kernels.tall import gaussian
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from solver.systems import run_python

import rkrylov
from benchmarks import jobs
from rkrylov.scipy_like.patch import dispatch, functions

ROWS = 150**2
A = scipy.sparse.csc_array(jobs.poisson(150, 2) + scipy.sparse.diags_array(np.linspace(0.5, 1, ROWS)))
SPIKED = scipy.sparse.csc_array(A + scipy.sparse.diags_array(np.append([30.0, 20, 10], np.zeros(ROWS - 3))))
b, TINY = gaussian(ROWS), scipy.sparse.csc_array(jobs.poisson(3, 2))
LARGE = scipy.sparse.block_diag([A] * 5, "csr")  # enough for an operator
CALLS = {
    "spsolve": lambda: spl.spsolve(A, b),
    "splu": lambda: spl.splu(A).solve(b),
    "factorized": lambda: spl.factorized(A)(b),
    **{
        name: lambda name=name: getattr(spl, name)(A, b, rtol=1e-12)[0]
        for name in ("gmres", "cg", "minres", "bicgstab")
    },
    **{name: lambda name=name: getattr(spl, name)(A, b, atol=1e-12, btol=1e-12)[0] for name in ("lsqr", "lsmr")},
    "eigs": lambda: np.sort(spl.eigs(SPIKED, 3)[0].real),
    "eigsh": lambda: spl.eigsh(SPIKED, 3)[0],
    "svds": lambda: spl.svds(SPIKED, 3, random_state=0)[1],
    "expm_multiply": lambda: spl.expm_multiply(-A, b),
}


def rows(patch):
    """The table's cells after each function's name."""
    lines = [re.split(r"\s{2,}", line.strip()) for line in str(patch).splitlines()[1:] if not line.startswith("Apart")]
    return {name: cells for name, *cells in lines}


def counts(patch):
    return {name: (int(cells[0]), *cells[2:]) for name, cells in rows(patch).items()}


def test_it_covers_every_drop_in():
    assert set(CALLS) == set(rkrylov.__all__) & set(spl.__all__)


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("check", [False, True])
def test_each_function_is_served_and_agrees(name, check):
    original, expected = getattr(spl, name), CALLS[name]()
    with rkrylov.patch_scipy(check=check) as patch:
        assert inspect.signature(getattr(spl, name)) == inspect.signature(original)
        assert pickle.loads(pickle.dumps(getattr(spl, name))) is getattr(spl, name) is not original
        assert pickle.loads(pickle.dumps(original)) is original
        np.testing.assert_allclose(CALLS[name](), expected, atol=1e-7)
    assert getattr(spl, name) is original
    table = rows(patch)
    assert set(table) == {name} | ({"solve"} if name in ("splu", "factorized") else set())
    for cells in table.values():
        assert (cells[0], cells[-1]) == ("1", "0")
        assert not check or (cells[2] == "1" and float(cells[5]) < 1e-7)


def seen_of(function):
    code = function.__code__
    parameters = code.co_varnames, code.co_argcount, function.__defaults__, function.__kwdefaults__
    return parameters, inspect.getfullargspec(function), inspect.isfunction(function), function.__doc__, repr(function)


@pytest.mark.parametrize("name", CALLS)
def test_a_program_that_inspects_a_function_sees_scipys(name):
    expected = seen_of(getattr(spl, name))
    with rkrylov.patch_scipy():
        assert seen_of(getattr(spl, name)) == expected
        assert copy.deepcopy(getattr(spl, name)) is getattr(spl, name)


def test_a_program_that_looks_for_rtol_gets_its_tolerance():
    with rkrylov.patch_scipy() as patch:
        x, _ = spl.cg(A, b, rtol=1e-12) if "rtol" in spl.cg.__code__.co_varnames else spl.cg(A, b)
    assert np.linalg.norm(b - A @ x) < 1e-11 * np.linalg.norm(b)
    assert counts(patch) == {"cg": (1, "0")}


def test_a_stand_in_binds_as_a_method():
    with rkrylov.patch_scipy() as patch:
        matrix = type("Matrix", (Subclass,), {"solve": spl.spsolve})(TINY)
        np.testing.assert_allclose(TINY @ matrix.solve(np.ones(9)), 1)
    assert set(rows(patch)) == {"spsolve"}


def test_a_pickled_stand_in_opens_as_scipys_function_without_rkrylov():
    with rkrylov.patch_scipy():
        kept = {name: getattr(spl, name) for name in CALLS}
        during = pickle.dumps(kept)
    script = f"""
import pickle, sys, scipy.sparse.linalg as spl
for data in {during!r}, {pickle.dumps(kept)!r}:
    print(sum(function is getattr(spl, name) for name, function in pickle.loads(data).items()))
print("rkrylov" in sys.modules)
"""
    assert run_python(script).split() == [str(len(CALLS))] * 2 + ["False"]


def test_a_stand_in_that_was_pickled_under_our_name_still_opens():
    solve = pickle.loads(b"crkrylov.scipy_like.patch.dispatch\nspsolve\n.")
    np.testing.assert_allclose(TINY @ solve(TINY, np.ones(9)), 1)


LIBRARY = """
from scipy.sparse.linalg import cg as solve

class Solver:
    function = staticmethod(solve)
    plain = solve

    @classmethod
    def run(cls, method=solve, *, named=solve):
        return method, named

def references():
    return [solve, Solver.function, Solver.plain, *Solver().run()]
"""


def imported(name, monkeypatch):
    monkeypatch.setitem(sys.modules, name, module := types.ModuleType(name))
    exec(LIBRARY, vars(module))
    return module


def test_it_reaches_earlier_imports_and_undoes_later_ones(monkeypatch):
    original, earlier = spl.cg, imported("earlier", monkeypatch)
    with rkrylov.patch_scipy() as patch:
        later, hidden = imported("later", monkeypatch), partial(spl.cg)
        assert earlier.references() == later.references() == [spl.cg] * 5 != [original] * 5
    assert earlier.references() == later.references() == [original] * 5
    np.testing.assert_equal(pickle.loads(pickle.dumps(hidden))(A, b), original(A, b))
    assert "no solver" in str(patch)


def test_it_wakes_no_lazy_module_or_proxy(monkeypatch):
    class Lazy(types.ModuleType):
        def __getattribute__(self, name):
            raise AssertionError(name)

    with monkeypatch.context() as context:
        context.setitem(sys.modules, "lazy", Lazy("lazy"))
        context.setitem(sys.modules, "blocked", None)
        context.setitem(globals(), "proxy", Lazy("proxy"))
        with rkrylov.patch_scipy() as patch:
            spl.spsolve(TINY, np.ones(9))
    assert counts(patch) == {"spsolve": (1, "1", "1 too small")}


def test_it_reaches_scipys_own_callers():
    with rkrylov.patch_scipy() as patch:
        y = scipy.integrate.solve_ivp(lambda t, y: -A @ y, (0, 0.01), b, "BDF", jac=-A, rtol=1e-6).y[:, -1]
        x = scipy.optimize.lsq_linear(A, b, lsmr_tol=1e-10).x
    np.testing.assert_allclose(y, spl.expm_multiply(-0.01 * A, b), atol=1e-3)
    np.testing.assert_allclose(A @ x, b, atol=1e-5)
    assert {name: cells[-1] for name, cells in rows(patch).items()} == {"splu": "0", "solve": "0", "lsmr": "0"}


def test_patches_nest_and_end_in_any_order():
    original = spl.cg
    outer, inner = rkrylov.patch_scipy(), rkrylov.patch_scipy()
    spl.cg(A, b)
    outer.undo()
    outer.undo()
    spl.cg(A, b)
    inner.undo()
    assert spl.cg is original
    assert (counts(outer), counts(inner)) == ({"cg": (1, "0")}, {"cg": (2, "0")})


def test_threads_call_and_patch_at_once():
    def work(number):
        with rkrylov.patch_scipy():
            return spl.cg(A, b, rtol=1e-10)[0] if number % 2 else spl.spsolve(TINY, np.ones(9))

    original = spl.cg
    with rkrylov.patch_scipy() as patch, ThreadPoolExecutor(4) as pool:
        results = list(pool.map(work, range(8)))
    assert spl.cg is original
    assert counts(patch) == {"spsolve": (4, "4", "4 too small"), "cg": (4, "0")}
    np.testing.assert_allclose(A @ np.transpose(results[1::2]), np.tile(b[:, None], 4), atol=1e-7)


def test_neither_our_calls_nor_scipys_inner_ones_are_counted():
    with rkrylov.patch_scipy() as patch:
        rkrylov.splu(A, "COLAMD").L  # noqa: B018
        rkrylov.lsqr(TINY, np.ones(9), show=True)
        spl.factorized(TINY)
        spl.eigsh(TINY, 2, sigma=0)
    assert set(rows(patch)) == {"factorized", "eigsh"}


def test_a_solve_inside_an_operator_is_served():
    M = LinearOperator(LARGE.shape, lambda r: spl.cg(LARGE, r, rtol=1e-10)[0], dtype=float)
    with rkrylov.patch_scipy() as patch:
        assert spl.gmres(LARGE, np.tile(b, 5), M=M)[1] == 0
    assert [cells[-1] for cells in rows(patch).values()] == ["0", "0"]


class Subclass(scipy.sparse.csr_array):
    pass


@pytest.mark.parametrize(
    ("call", "why"),
    [
        (lambda: spl.cg(TINY, np.ones(9)), "too small"),
        (lambda: spl.cg(A, list(b)), "with an unknown type"),
        (lambda: spl.cg(Subclass(A), b), "with an unknown type"),
        (lambda: spl.lsqr(A, b.astype(np.longdouble)), "with an unknown type"),
        (lambda: spl.cg(A, b, maxiter=2), "with nothing to gain"),
        (lambda: spl.lsqr(aslinearoperator(A), b), "with nothing to gain"),
        (lambda: spl.cg(np.eye(300), np.ones(300)), "with nothing to gain"),
        (lambda: spl.spsolve(A, np.full(ROWS, np.nan)), "after ours raised ValueError"),
    ],
)
def test_a_call_that_goes_to_scipy_gets_scipys_very_result(call, why):
    expected = call()
    with rkrylov.patch_scipy() as patch:
        np.testing.assert_equal(call(), expected)
    assert list(counts(patch).values()) == [(1, "1", f"1 {why}")]


@pytest.mark.parametrize(
    "call",
    [
        lambda: spl.cg(A, b, tol=1e-5),
        lambda: spl.cg(A, b, None, 1e-5),
        lambda: spl.cg(A, b, b=b),
        lambda: spl.cg(A, b, M="auto"),
        lambda: spl.cg(A, b[1:]),
        lambda: spl.expm_multiply(A, b, orthogonalizer="rgs"),
        lambda: spl.splu(A * 0),
        lambda: spl.spsolve(),
    ],
)
def test_errors_are_scipys(call):
    with pytest.raises((TypeError, ValueError, RuntimeError)) as expected:
        call()
    with rkrylov.patch_scipy(), pytest.raises(expected.type, match=re.escape(str(expected.value))) as ours:
        call()
    assert ours.value.__context__ is None


@pytest.mark.parametrize("matrix", [TINY, A], ids=["SciPy's", "ours"])
def test_a_warning_names_the_callers_line(matrix):
    with rkrylov.patch_scipy(), pytest.warns(scipy.sparse.SparseEfficiencyWarning) as caught:
        spl.splu(matrix.tocsr())
    assert [each.filename for each in caught] == [__file__]


@pytest.fixture
def replace_our_cg(monkeypatch):
    (dispatcher,) = (each for each in dispatch._dispatchers() if each.original is spl.cg)
    dispatcher._load(dispatch._Stopwatch("cg"))
    return lambda ours: monkeypatch.setattr(dispatcher, "_ours", ours)


def test_scipy_takes_over_if_ours_falls_short_without_a_limit(replace_our_cg):
    replace_our_cg(lambda **given: (0 * b, 99))
    with rkrylov.patch_scipy() as patch:
        assert (spl.cg(A, b)[1], spl.cg(A, b, maxiter=99)[1]) == (0, 99)
    assert counts(patch) == {"cg": (2, "1", "1 after ours fell short")}


@pytest.mark.parametrize("where", ["callback", "operator"])
def test_the_users_own_exception_is_not_met_twice(where):
    calls = []

    def stop(x):
        calls.append(1)
        raise TimeoutError

    options = {"callback": stop} if where == "callback" else {"M": LinearOperator(LARGE.shape, stop, dtype=float)}
    with rkrylov.patch_scipy() as patch, pytest.raises(TimeoutError):
        spl.cg(LARGE, np.tile(b, 5), **options)
    assert (len(calls), counts(patch)) == (1, {"cg": (1, "0")})


@dataclasses.dataclass(frozen=True)
class Frozen(Exception):
    step: int


def stop(x):
    raise Frozen(1)


@pytest.mark.parametrize(
    "call",
    [
        lambda: spl.cg(A, b, callback=stop),
        lambda: spl.gmres(A, b, callback=stop, callback_type="x"),
        lambda: spl.gmres(LARGE, np.tile(b, 5), M=LinearOperator(LARGE.shape, stop, dtype=float)),
        lambda: spl.eigsh(A, 2, sigma=0, OPinv=LinearOperator(A.shape, stop, dtype=float)),
        lambda: spl.expm_multiply(LinearOperator(A.shape, stop, stop, dtype=float), b, traceA=0),
    ],
)
def test_an_exception_that_cannot_be_changed_reaches_the_program(call):
    with rkrylov.patch_scipy() as patch, pytest.raises(Frozen):
        call()
    assert list(counts(patch).values()) == [(1, "0")]


def test_a_check_changes_nothing_that_the_program_computes():
    def program():
        np.random.seed(0)  # noqa: NPY002
        rng, steps = np.random.default_rng(0), []
        results = [spl.svds(SPIKED, 3, rng=rng), spl.cg(A, b, callback=lambda x: steps.append(1))]
        results.append(spl.expm_multiply(aslinearoperator(-A), b, traceA=0))
        return results, len(steps), rng.random(), np.random.random()  # noqa: NPY002

    with rkrylov.patch_scipy():
        expected = program()
    with warnings.catch_warnings(action="error"), rkrylov.patch_scipy(check=True) as patch:
        np.testing.assert_equal(program(), expected)
    assert {name: cells[2] for name, cells in rows(patch).items()} == {"svds": "1", "cg": "0", "expm_multiply": "1"}


def test_scipy_serves_if_ours_cannot_be_imported(replace_our_cg, monkeypatch):
    replace_our_cg(None)
    monkeypatch.setitem(sys.modules, "rkrylov.scipy_like.cg", None)
    with rkrylov.patch_scipy() as patch:
        assert spl.cg(A, b)[1] == 0
    assert counts(patch) == {"cg": (1, "1", "1 after ours raised ModuleNotFoundError")}


def test_a_check_shows_a_wrong_result(replace_our_cg):
    replace_our_cg(lambda **given: (1.25 * rkrylov.cg(**given)[0], 0))
    with rkrylov.patch_scipy(check=True) as patch:
        spl.cg(A, b)
    assert rows(patch)["cg"][5] == "2.5e-01"


def test_eigenvectors_are_compared_as_subspaces():
    Q, values = np.linalg.qr(gaussian((9, 3)))[0], np.array([1.0, 1, 2])
    difference = functions.differences.of_eigenpairs
    assert difference((values[::-1], Q @ gaussian((3, 3))), (values, Q)) < 1e-12
    assert difference((values[:2], Q[:, :2]), (values[:2], Q[:, 1:])) == pytest.approx(1)


def test_factors_from_the_patch_outlive_it_and_can_be_pickled():
    with rkrylov.patch_scipy(check=True):
        lu = spl.splu(A)
        opened = pickle.loads(pickle.dumps(lu))
    np.testing.assert_allclose(A @ lu.solve(b), b, atol=1e-10)
    np.testing.assert_array_equal(opened.solve(b), lu.solve(b))
