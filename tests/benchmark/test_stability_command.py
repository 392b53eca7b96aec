"""The ranks, matrices, sketches, seeds and files of ``rkrylov stability``."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from benchmark.commands import assert_refused, command, read_csv

import problems
import rkrylov
from orthogonalizers.small import dropping_columns
from problems.benchmark.stability.figure import draw

SMALL = "--rows", 100, "--columns", 8


def study(*words):
    finished = command("stability", *words, "-o", "s.json", "-o", "s.csv")
    assert (finished.status, finished.err) == (0, "")
    return finished.out, problems.load_results("s.json")


def laeuchli(rows, columns, epsilon):
    return np.vstack([np.ones(columns), epsilon * np.eye(rows - 1, columns)])


def test_dropped_columns_show_in_the_table_and_the_plot():
    out, record = study(*SMALL, "--methods", "bcgs")
    assert out.partition("Läuchli")[2].splitlines()[3].split()[:5] == ["bcgs", "*", "1", "of", "8"]
    assert "The method has dropped columns" in out
    loss, _, _, kept = np.reshape(draw(record).axes, (4, 4))[:, 2]
    ranks = kept.lines[0].get_ydata()
    assert (set(ranks[:15]), ranks[-1]) == ({8}, 1)
    dotted, solid = loss.lines[:2]
    assert (dotted.get_linestyle(), solid.get_linestyle()) == (":", "-")
    assert np.isnan(solid.get_ydata()).tolist() == (ranks < 8).tolist()


def test_without_dropping_classical_gram_schmidt_is_the_textbooks():
    np.save("X.npy", X := laeuchli(20, 6, 1e-17))
    Q = np.zeros_like(X)
    for j, x in enumerate(X.T):
        w = x - Q @ (Q.T @ x)
        Q[:, j] = w / np.linalg.norm(w)
    words = "X.npy", "--methods", "bcgs", "--block-size", 1
    out, record = study(*words, "--no-drop")
    last = record["series"][0]["points"][-1]
    assert last["rank"] == 6
    assert last["orthogonality"] == pytest.approx(np.linalg.norm(np.eye(6) - Q.T @ Q, 2))
    assert "dropping of columns off" in out
    assert study(*words)[1]["series"][0]["points"][-1]["rank"] == 1


@pytest.mark.parametrize("method", ["rgs", "rcholqr", "bcgs2", "bmgs", "bcgs"])
@pytest.mark.parametrize(("rows", "block_size"), [(50, 2), (13_000, 1)], ids=["in NumPy", "on kernels"])
def test_dropping_is_off_for_as_long_as_it_is_asked(method, rows, block_size):
    X = laeuchli(rows, 4, 1e-15)
    with dropping_columns(False):
        assert rkrylov.orthogonalize(X, method, block_size).rank == 4
    assert rkrylov.orthogonalize(X, method, block_size).rank == 1


def test_own_matrices_are_measured_on_their_leading_columns():
    np.save("X.npy", X := problems.tall_graded(60, 10, 1e-6))
    np.savetxt("Y.csv", Y := np.vander(np.linspace(1, 2, 30), 5), delimiter=";", header="a;b;c;d;e", comments="")
    out, record = study("X.npy", "Y.csv", "--methods", "bcgs", "--block-size", 3, "--plot", "s.png")
    assert "X.npy: 60 x 10, condition number 1e+06" in out
    for line, matrix, widths in zip(record["series"], (X, Y), ([3, 6, 9, 10], [3, 5]), strict=True):
        assert [point["columns"] for point in line["points"]] == widths
        conditions = [np.linalg.cond(matrix[:, :width]) for width in widths]
        assert [point["x"] for point in line["points"]] == pytest.approx(conditions)
    assert draw(record).axes[0].lines[0].get_xdata().tolist() == [3, 6, 9, 10]
    assert command("stability", "--load", "s.json").out == out


def test_a_list_of_entries_is_not_taken_for_three_columns():
    Path("X.csv").write_text("row,col,value\n0,0,4\n1,1,2\n2,2,1\n3,3,1\n4,4,1\n")
    assert "X.csv: 5 x 2, condition number 2e+00" in study("X.csv", "--columns", 2)[0]


def test_a_square_complex_matrix_gives_its_first_columns():
    _, record = study("helmholtz:4", "--columns", 6, "--methods", "bcgs2")
    last = record["series"][0]["points"][-1]
    assert record["setup"]["dtype"] == "complex128"
    assert last["x"] == pytest.approx(np.linalg.cond(problems.helmholtz(4).toarray()[:, :6]))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("words", [(), ("--no-drop",), ("--seeds", 2)], ids=str)
def test_a_singular_matrix_whose_name_stays_text(words):
    name = "=$\\bad$[red].npy"
    np.save(name, np.eye(9, 4) * [0, 1, 0, 1])
    out, record = study(name, "--block-size", 1, "--plot", "s.svg", *words)
    assert f"{name}: 9 x 4, condition number inf" in out
    assert re.search("^rgs, rcholqr.* used no sketch", out, re.MULTILINE)
    assert [point["rank"] for point in record["series"][2]["points"]] == [0, 1, 1, 2]
    assert {row["family"] for row in read_csv("s.csv")} == {f"'{name}"}
    plot = Path("s.svg").read_text(encoding="utf-8")
    assert (f"<!-- {name} -->" in plot, "block RGS, no sketch" in plot) == (True, True)


def test_the_sketch_its_size_and_the_seeds_are_those_asked_for():
    np.save("X.npy", X := problems.tall_graded(200, 8, 1e-3))
    words = "--methods", "rgs,bcgs2", "--sketch", "gaussian", "--sketch-size", 12, "--seed", 5, "--seeds", 3
    _, record = study("X.npy", *words)
    whole = [row for row in read_csv("s.csv") if row["columns"] == "8"]
    assert [(row["seed"], row["sketch"], row["sketch_size"]) for row in whole] == [
        (seed, *sketch) for seed in "567" for sketch in [("gaussian", "12"), ("none", "")]
    ]
    factors = [rkrylov.orthogonalize(X, "rgs", 4, sketch="gaussian", sketch_size=12, rng=seed) for seed in (5, 6, 7)]
    # Theta Q is orthonormal, so Q has the condition number that Theta has on the range of X.
    expected = [np.linalg.cond(f.sketch.apply(np.linalg.qr(X)[0])) for f in factors]
    assert [float(row["condition"]) for row in whole[::2]] == pytest.approx(expected)

    ax = draw(record).axes[1]
    band = [y for x, y in ax.collections[0].get_paths()[0].vertices if x == 8]
    assert (min(band), ax.lines[0].get_ydata()[-1], max(band)) == pytest.approx(sorted(expected))


def test_a_curve_ends_where_any_seed_breaks_down():
    _, record = study(*SMALL, "--methods", "bcgs2", "--seeds", 3)
    graded = [line["points"] for line in record["series"] if line["family"] == "graded"]
    assert len({points[5]["x"] for points in graded}) == 3
    graded[1][5].update(rank=None, orthogonality=None, condition=None, error=None)
    kept = draw(record).axes[-4].lines[0].get_ydata()
    assert np.flatnonzero(np.isnan(kept)).tolist() == [5]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("missing.mtx", "missing.mtx"),
        ("A.npz", "A.npz: 343 x 343 is not tall"),
        ("X.npy --columns 9", "has only 4"),
        ("X.npy --rows 50", "--rows"),
        ("X.npy --dtype float32", "not finite in float32"),
        ("zero.npy", "is zero"),
        ("helmholtz:4 --columns 3 --dtype float64", "complex"),
        ("--sketch-size 47", "from 48 to 2000"),
        ("X.npy --sketch-size 21", "from 8 to 20"),
        ("--seeds 0", "at least 1"),
        ("--sketch leverage", "invalid choice"),
        ("X.csv -o X.csv", "would overwrite an input"),
        ("X.npy --load s.json", "runs nothing"),
        ("--no-drop --load s.json", "runs nothing"),
    ],
)
def test_bad_input(words, cause):
    np.save("X.npy", 1e100 * np.eye(20, 4))
    np.save("zero.npy", np.zeros((20, 4)))
    np.savetxt("X.csv", np.eye(20, 4), delimiter=",")
    assert_refused(command("stability", *words.split()), cause)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda record: record["setup"].update(seeds="3"), 'setup.seeds cannot be "3"'),
        (lambda record: record["setup"].update(dtype="int8"), "setup.dtype"),
        (lambda record: record["series"][0].update(points=[]), "a series without"),
        (lambda record: record["series"][0]["points"][0].update(columns=None), "points[0].columns cannot be null"),
    ],
)
def test_damaged_results(damage, cause):
    np.save("X.npy", np.eye(20, 4))
    _, record = study("X.npy", "--methods", "bcgs2")
    damage(record)
    Path("s.json").write_text(json.dumps(record))
    assert_refused(command("stability", "--load", "s.json"), cause)
