"""Parameter studies: arguments to a method, lists of values, and seeds."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from benchmark.commands import assert_refused, command, read_csv

import problems
import rkrylov
from orthogonalizers import Truncated
from orthogonalizers.block.importing import users_class
from problems.benchmark.distributed import ksp_options
from problems.benchmark.results import new_row
from problems.benchmark.seeds import over_seeds
from problems.benchmark.study import draw_study
from problems.benchmark.summary import summary

pytestmark = pytest.mark.usefixtures("without_memory")
SETTINGS = {"preconditioner": "none", "ordering": "natural", "shift": [0, 0], "rtol": 1e-8, "restart": 30, "seeds": 3}


def study(*words):
    finished = command("bench", "A.npz", *words, "--repeats", 1, "-o", "r.json", "-o", "r.csv")
    assert finished.status == 0, finished.err
    return finished.out, problems.load_results("r.json")


def residuals(A, seed=0, **options):
    _, B, M = problems.Recipe(A, rng=seed).prepare()
    return rkrylov.solve(A, B, M=M, rng=seed, **{"restart": 30} | options).history.residuals[:, 0]


def curves(figure, panel=0):
    return [line.get_xydata().tolist() for line in figure.axes[panel].lines]


def test_a_study_of_k_over_seeds_as_a_table_a_csv_file_and_a_plot(A):
    methods = "truncated(k=1), truncated, truncated(8), rgs"
    out, record = study("--methods", methods, "--seed", 4, "--seeds", 3, "--sketch-size", 100, "--plot", "p.svg")
    choices = {"1": Truncated(1), "2": Truncated(2), "8": Truncated(8), "": "rgs"}
    steps = {k: [] for k in choices}
    for row, line in zip(record["results"], read_csv("r.csv"), strict=True):
        expected = residuals(A, int(line["seed"]), orthogonalizer=choices[line["argument_k"]], sketch_size=100)
        np.testing.assert_allclose(row["history"], expected, rtol=1e-3)
        steps[line["argument_k"]].append(int(line["steps"]))
    assert [row["seed"] for row in record["results"][::4]] == [4, 5, 6]
    for text, counts in zip(out.splitlines()[3:7], steps.values(), strict=True):
        assert text.split()[2:4] == [str(sorted(counts)[1]), f"({min(counts)}-{max(counts)})"]

    figure = draw_study(over_seeds(record)["results"], record["settings"])
    assert figure.axes[0].get_xlabel() == "k"
    assert curves(figure) == [
        [[k, np.median(steps[str(k)])] for k in (1, 2, 8)],
        [[k, np.median(steps[""])] for k in (1, 2, 8)],
    ]
    assert "vectors read in a step" in Path("p.svg").read_text(encoding="utf-8")
    assert "largest relative residual" in Path("p-steps.svg").read_text(encoding="utf-8")
    assert command("bench", "--load", "r.json").out == out


def test_each_method_gets_a_row_for_each_value_that_applies_to_it(A):
    lists = "--restart", "4,9", "--sketch", "srht,own_classes:Drawn", "--sketch-size", "50,70"
    out, record = study("--methods", "rgs,bcgs2,bicgstab", *lists)
    rows = record["results"]
    assert [row["method"] for row in rows] == ["rgs"] * 8 + ["bcgs2"] * 2 + ["bicgstab"]
    assert len({(row["restart"], row["sketch"], row["sketch_size"]) for row in rows}) == 11
    own = sys.modules["own_classes"]
    assert set(own.starts) == {50, 70}
    for row in rows[:-1]:
        sketch = {"srht": "srht", "own_classes:Drawn": own.Drawn, "none": None}[row["sketch"]]
        options = {"restart": row["restart"], "sketch": sketch, "sketch_size": row["sketch_size"]}
        np.testing.assert_allclose(row["history"], residuals(A, orthogonalizer=row["method"], **options), rtol=1e-3)
    assert "rgs, restart 9, sketch srht, sketch size 70  " in out
    figure = draw_study(over_seeds(record)["results"], record["settings"])
    assert [ax.get_xlabel() for ax in figure.axes[::4]] == ["restart", "sketch", "sketch size"]
    assert [len(ax.lines) for ax in figure.axes[::4]] == [4 + 1 + 1, 4 + 2 + 1, 4 + 2 + 1]


def test_the_left_side(A):
    ours, peer = study("--methods", "bcgs2,scipy", "--side", "left")[1]["results"]
    np.testing.assert_allclose(ours["history"], residuals(A, orthogonalizer="bcgs2", side="left"), rtol=1e-3)
    assert ours["history"][3] != pytest.approx(residuals(A, orthogonalizer="bcgs2")[3], rel=1e-3)
    assert (ours["status"], peer["status"]) == ("converged", "skipped")


def test_arguments_arrive_as_written_and_stay_text():
    _, record = study("--methods", """own_classes:Tuned(2, mode='=a,b)"', sizes=[1, 2], limit=-1e999), bcgs""")
    assert (2, '=a,b)"', {"sizes": [1, 2], "limit": -np.inf}) in sys.modules["own_classes"].starts
    assert record["results"][0]["arguments"] == {"passes": 2, "mode": '=a,b)"', "sizes": "[1, 2]", "limit": "-inf"}
    assert [line["argument_mode"] for line in read_csv("r.csv")] == ["'=a,b)\"", ""]


def test_the_plugin_is_given_a_name_that_it_can_import():
    option = ksp_options("truncated(k=5)", 1e-8, 0, 10, 30)["ksp_rkrylov_orthogonalizer"]
    assert (":" in option, users_class(option)().k) == (True, 5)


def test_seeds_give_median_costs_the_worst_errors_and_one_verdict():
    seeds = [(50, 0.003, 1e3, "converged"), (99, 0.001, 1e9, "not converged"), (40, 0.002, 1e2, "converged")]
    rows = [
        new_row(matrix="A", method=f"truncated(k={k})", arguments={"k": k}, message="maxiter", history=[steps])
        | {"steps": steps, "seconds": seconds, "seconds_other": seconds, "condition": condition, "status": status}
        for steps, seconds, condition, status in seeds
        for k in (1, 2)
    ]
    record = over_seeds({"results": rows, "settings": SETTINGS, "complete": True})
    merged = record["results"][0]
    assert (merged["history"], merged["seconds_other"]) == ([50], 0.002)
    table = " ".join(summary(record).split())
    assert "not converged 50 (40-99) - 1.0e+09 - - - 2.0 (1.0-3.0)" in table
    assert "not converged: maxiter (1 of 3 seeds)" in table
    ax = draw_study(record["results"], SETTINGS).axes[0]
    assert {y for _, y in ax.collections[0].get_paths()[0].vertices} == {40, 99}
    assert [line.get_marker() for line in ax.lines] == ["X", "x"]


def test_an_interrupted_study_goes_on_with_its_lists_and_seeds(timed):
    words = "A.npz convection_diffusion:4 --methods truncated(k=3) --restart 5,8 --seeds 2 --repeats 1 -o r.json"
    assert command("bench", *words.split()).status == 130
    assert_refused(command("bench", "--resume", "r.json", "--restart", 5), "(5, 8)")
    assert command("bench", "--resume", "r.json").status == 0
    rows = problems.load_results("r.json")["results"]
    assert [(row["seed"], row["restart"]) for row in rows] == [(0, 5), (0, 8), (1, 5), (1, 8)] * 2
    assert len(timed) == 7 + 4


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--methods truncated(k=open('ran','w'))", "as a literal"),
        ("--methods truncated(k=2)(open('ran','w'))", "as a literal"),
        ("--methods truncated(k=2", "as a literal"),
        ("--methods truncated(k=2,k=3)", "each argument once"),
        ("--methods truncated(**{'k':2})", "as a literal"),
        ("--methods truncated(k=0)", "k must be a positive integer"),
        ("--methods truncated(depth=2)", "depth"),
        ("--methods rgs(k=2)", "takes no arguments"),
        ("--methods scipy(k=2)", "takes no arguments"),
        ("--restart 10,,20", "at least 1"),
        ("--sketch srht,leverage", "'leverage'"),
        ("--sketch srht,absent:Sketch", "No module named"),
    ],
)
def test_bad_input(words, cause):
    assert_refused(command("bench", "A.npz", *words.split()), cause)
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("damage", "cause"),
    [({"arguments": {"k": [1]}}, "arguments.k cannot be [1]"), ({"look": {"plot_color": 3}}, "look.plot_color")],
)
def test_damaged_results(damage, cause):
    record = json.loads(Path(__file__).with_name("version-1.json").read_text())
    record["results"][0] |= damage
    Path("r.json").write_text(json.dumps(record))
    assert_refused(command("bench", "--load", "r.json"), cause)
