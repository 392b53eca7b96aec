"""The command's files, failures and refusals."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from benchmark.commands import assert_refused, command
from solver.systems import with_outliers

from problems.benchmark import load_results

SAMPLE = Path(__file__).with_name("version-1.json")


def bench(text, *words):
    return command("bench", *text.split(), *words)


def statuses(path):
    return [(row["method"].removeprefix("own_classes:"), row["status"]) for row in load_results(path)["results"]]


def test_the_table_json_csv_and_plots_hold_the_same_rows(folder):
    shutil.copy("A.npz", "B.npz")
    finished = bench("A.npz B.npz --methods rgs,scipy --columns 2 --repeats 1 -o r.json -o r.csv --plot p.png")
    record = load_results("r.json")
    assert (finished.status, finished.err, record["format_version"], record["complete"]) == (0, "", 1, True)
    with open("r.csv", newline="") as stream:
        lines = list(csv.DictReader(stream))
    printed = [line.split() for line in finished.out.splitlines() if line.startswith(("rgs  ", "scipy  "))][:4]
    assert len(lines) == 4
    for row, line, cells in zip(record["results"], lines, printed, strict=True):
        assert line == {key: "" if row[key] is None else str(row[key]) for key in line}
        assert cells[:4] == [row["method"], "converged", str(row["steps"]), f"{row['residual']:.1e}"]
    assert [path.read_bytes()[:4] for path in folder.glob("p-[12].png")] == [b"\x89PNG"] * 2
    assert bench("--load r.json").out == finished.out


def test_recycle_saves_steps_and_is_recorded():
    scipy.sparse.save_npz("slow.npz", with_outliers(300))
    line = "slow.npz --methods bcgs2 --precond none --restart 15 --repeats 1 --json --recycle"
    plain, recycled = (json.loads(bench(line, count).out) for count in (0, 10))
    assert recycled["settings"]["recycle"] == 10
    assert recycled["results"][0]["steps"] < plain["results"][0]["steps"] / 2


def test_version_1_still_opens_and_is_still_what_is_written():
    old = load_results(SAMPLE)
    assert statuses(SAMPLE) == [("rgs", "converged"), ("scipy", "not converged"), ("mine:Raises", "failed")]
    assert bench("--plot p.svg -o r.csv --load", SAMPLE).status == 0
    new = json.loads(bench("A.npz --methods rgs --repeats 1 --json").out)
    for before, now in (old, new), (old["settings"], new["settings"]), (old["results"][0], new["results"][0]):
        assert before.keys() <= now.keys()


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[:200], "not JSON, or cut short"),
        (lambda text: "[]", "not a file of results"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 2'), "upgrade rkrylov"),
        (lambda text: text.replace('"steps"', '"stops"'), "results[0].steps is missing"),
        (lambda text: text.replace('"repeats": 1', '"repeats": "one"'), 'results[0].repeats cannot be "one"'),
        (lambda text: text.replace("1.0,", "NaN,"), "cannot be NaN"),
    ],
)
def test_damaged_results(damage, cause):
    Path("r.json").write_text(damage(SAMPLE.read_text()))
    assert_refused(bench("--load r.json"), cause)


def test_a_failed_run_is_a_row():
    finished = bench("A.npz --methods own_classes:Raises,own_classes:Lies,rgs --maxiter 40 --repeats 1 -o r.json")
    assert finished.status == 1
    assert statuses("r.json") == [("Raises", "failed"), ("Lies", "not converged"), ("rgs", "converged")]
    assert "RuntimeError: [bold]no\\x1b[2J luck" in finished.out


def test_a_failed_preconditioner_or_an_unreadable_matrix_does_not_stop_the_others():
    scipy.sparse.save_npz("swap.npz", scipy.sparse.csr_array(np.eye(2)[::-1]))
    Path("junk.mtx").write_text("junk")
    finished = bench("swap.npz junk.mtx A.npz --methods rgs --repeats 1 -o r.json --plot p.svg")
    assert [status for _, status in statuses("r.json")] == ["failed", "failed", "converged"]
    assert "zero pivot" in finished.out
    assert (finished.status, finished.err.count("\n")) == (2, 1)
    assert "junk.mtx" in finished.err


@pytest.mark.parametrize(("culprit", "repeats"), [("Interrupts", [[0]]), ("InterruptsLater", [[2, 1], [1, 1]])])
def test_an_interrupt_keeps_the_finished_rows(culprit, repeats):
    finished = bench(f"A.npz --methods rgs,own_classes:{culprit} -o r.json")
    record = load_results("r.json")
    assert (finished.status, record["complete"]) == (130, False)
    assert [row["repeats"] for row in record["results"]] in repeats  # by their order in the second round
    assert "rgs " in finished.out
    assert "cut short" in finished.out


def test_rows_reach_the_file_while_the_benchmark_runs():
    Path("peeks.py").write_text(
        "import shutil, own_classes\n"
        "class Peeks(own_classes.CGS):\n"
        "    def extend(self, W):\n"
        "        shutil.copy('r.json', 'seen.json')\n"
        "        raise SystemExit\n"
    )
    assert bench("A.npz --methods rgs,peeks:Peeks --repeats 1 -o r.json").status == 1
    assert statuses("seen.json") == [("rgs", "converged")]


@pytest.mark.filterwarnings("error")
def test_names_stay_text():
    record = json.loads(SAMPLE.read_text())
    for row, method in zip(record["results"], ("_m:$\\bad$", "@SUM(1)", " -1;=2"), strict=True):
        row.update(matrix="=[red]$\\frac$\x1b[2J\n行列", method=method)
    Path("r.json").write_text(json.dumps(record))
    finished = bench("--load r.json -o r.csv --plot p.svg")
    assert (finished.status, finished.err) == (0, "")
    assert "=[red]$\\frac$\\x1b[2J\\n行列" in finished.out
    with open("r.csv", newline="", encoding="utf-8") as stream:
        cells = [line[:2] for line in csv.reader(stream)][1:]
    assert [method for _, method in cells] == ["_m:$\\bad$", "'@SUM(1)", "' -1;=2"]
    assert cells[0][0].startswith("'=[red]")
    assert Path("p.svg").read_text(encoding="utf-8").count("<!-- _m:$\\bad$ -->") == 3  # two axes and the legend


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("", "at least one MATRIX"),
        ("missing.mtx", "missing.mtx"),
        ("wide.npz", "square"),
        ("A.npz --rhs short.npy", "343 rows, but short.npy has 3"),
        ("A.npz --methods rgs,cgs", "'cgs' is not one of"),
        ("A.npz --methods absent:CGS", "No module named"),
        ("A.npz --methods broken:CGS", "SyntaxError"),
        ("A.npz --methods own_classes.py:CGS", "module:Class"),
        ("A.npz --methods os:getcwd", "not a subclass"),
        ("A.npz --methods rkrylov:Orthogonalizer", "abstract"),
        ("A.npz --repeats 0", "at least 1"),
        ("A.npz --rtol nan", "--rtol"),
        ("A.npz --shift inf", "finite"),
        ("A.npz --precond auto", "not one of"),
        ("A.npz --precond amg --ordering rcm", "applies to ilu0"),
        ("A.npz -o r.txt", "must end in"),
        ("A.npz --plot nowhere/p.png", "does not exist"),
        ("A.npz --load r.json", "runs nothing"),
        ("--load r.json", "would overwrite an input"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_earlier_results_alone(words, cause):
    scipy.sparse.save_npz("wide.npz", scipy.sparse.eye_array(2, 3, format="csr"))
    np.save("short.npy", np.ones(3))
    Path("broken.py").write_text("class")
    shutil.copy(SAMPLE, "r.json")
    assert_refused(bench(f"{words} -o r.json"), cause)
    assert Path("r.json").read_text() == SAMPLE.read_text()
