"""The studies' measures against direct computation, and the paper's findings."""

import numpy as np
import pytest

import problems
import rkrylov
from problems.paper import stability
from problems.paper.gmres import ORTHOGONALIZERS, study_gmres
from problems.paper.results import column
from problems.paper.runtime import study_times

pytestmark = pytest.mark.slow


def quiet(news):
    pass


def lines_of(study):
    *_, record = study
    return {line["method"]: line for line in record["series"]}


@pytest.mark.parametrize("condition", [3, 1e4, 1e11])
def test_the_measures_of_a_factorization(condition, monkeypatch):
    monkeypatch.setattr(stability, "_ROWS_A_PASS", 64)
    Q, R, perm = problems.tall_graded(300, 5, 1 / condition), np.triu(np.ones((5, 5))), np.array([2, 0, 4, 1, 3])
    X = np.empty_like(Q)
    X[:, perm] = Q @ R
    X[:, 4] *= 1.25
    found = stability.measure(X, rkrylov.QRResult(Q, R, perm, 5, None, None, "made up"))
    expected = {"condition": condition, "orthogonality": 1 - condition**-2.0, "error": 0.2, "rank": 5}
    assert found == pytest.approx(expected, rel=1e-3)


def test_cholesky_qr2_fails_past_the_root_of_the_roundoff_and_the_randomized_methods_do_not():
    lines = lines_of(stability.study_stability("graded", 2000, 0, quiet))
    assert column(lines["cholqr2"], "x") == pytest.approx([1, 1e5, 1e10, 1e15])
    assert column(lines["cholqr2"], "condition")[:2] == pytest.approx([1, 1])
    assert column(lines["cholqr2"], "condition")[-1] is None
    for method in ("rcholqr", "rrrcholqr"):
        assert 2 < max(column(lines[method], "condition")) < 20
        assert max(column(lines[f"{method}2"], "orthogonality")) < 1e-13


@pytest.mark.parametrize(("family", "roundoff"), [("parametric", 6e-8), ("deficient", 1e-16)])
def test_the_rank_revealing_methods_are_stable_on_the_hard_families(family, roundoff):
    lines = lines_of(stability.study_stability(family, 2000, 0, quiet))
    assert max(column(lines["rrrcholqr"], "condition")) < 100
    assert roundoff / 10 < max(column(lines["rrrcholqr2"], "error")) < 100 * roundoff


def test_the_run_times_are_of_matrices_with_the_stated_rank():
    *_, record = study_times("rank", 1000, 40, 1, 0, quiet)
    for line in record["series"]:
        assert column(line, "x") == [40, 20, 4, 1]
        if line["method"] == "rrrcholqr2":
            assert all(0.75 * point["x"] <= point["rank"] <= point["x"] + 1 for point in line["points"])
            assert max(column(line, "orthogonality")) < 1e-12
            assert all((point["sketch_seconds"] is None) == (line["sketch"] != "gaussian") for point in line["points"])


def test_the_gmres_residual_is_the_true_one_of_the_papers_system():
    H = problems.hamiltonian(800)
    line = lines_of(study_gmres(problems.Problem(H, None, "H"), 2, 5, ["bcgs2"], 3, quiet))["bcgs2"]
    A, B, M = problems.Recipe(H, shift=0.2, ordering="rcm", columns=2, rng=3).prepare()
    V, expected = np.linalg.qr(B)[0], []
    for _ in range(5):
        W = A @ (M @ V)
        expected.append((np.linalg.norm(B - W @ np.linalg.lstsq(W, B)[0], axis=0) / np.linalg.norm(B, axis=0)).max())
        V = np.linalg.qr(np.hstack([V, W[:, -2:]]))[0]
    np.testing.assert_allclose(column(line, "residual"), expected, rtol=1e-3)


def test_the_papers_finding_on_si10h16(shared):
    problem = problems.load(shared / "matrices/PARSEC/Si10H16.mat")
    lines = lines_of(study_gmres(problem, 32, 30, ORTHOGONALIZERS, 0, quiet))
    worst = {method: max(column(line, "condition")) for method, line in lines.items()}
    assert all(line["cycles"] == [30] for line in lines.values())
    assert worst["bcgs2"] < 1.001
    assert 4 < worst["rgs"] < 6
    assert min(worst["rcholqr"], worst["bmgs"]) > 1000
