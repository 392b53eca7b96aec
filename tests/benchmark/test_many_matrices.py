"""Selections, profiles and resuming."""

import json
import shutil
from pathlib import Path

import pytest
import scipy.io
from benchmark.commands import assert_refused, command, read_csv

import problems
from problems.benchmark import load_results
from problems.benchmark.profiles import draw_profiles, overview
from problems.benchmark.results import new_row

QUICK = "--methods", "bcgs2,rgs", "--repeats", 2


def test_profiles_and_their_table():
    seconds = {"a": (1.0, 2.0), "b": (8.0, 1.0), "c": (3.0, None)}
    rows = [
        new_row(matrix=matrix, method=method, seconds=time or 0.1, status="converged" if time else "not converged")
        for matrix, times in seconds.items()
        for method, time in zip(("rgs", "bmgs"), times, strict=True)
    ]
    assert [line.split()[:4] for line in overview(rows).splitlines()[-2:]] == [
        ["rgs", "3", "2", "2.00"],
        ["bmgs", "2", "1", "1.41"],
    ]
    rgs, bmgs = (dict(line.get_xydata().tolist()) for line in draw_profiles({"": rows}).axes[0].lines)
    assert (rgs[1], rgs[8], bmgs[1], bmgs[2], max(bmgs.values())) == pytest.approx((2 / 3, 1, 1 / 3, 2 / 3, 2 / 3))


def test_a_selection_and_a_generated_problem(monkeypatch, folder, A):
    Path("Group").mkdir()
    for name in "one", "other", "third":
        scipy.io.mmwrite(f"Group/{name}.mtx", A)
    monkeypatch.setenv("RKRYLOV_DATA", str(folder))
    monkeypatch.setenv("RKRYLOV_CACHE", str(folder / "cache"))
    words = "helmholtz:6,dim=2", "--local", "--select", "Group/o*", "-o", "r.json", "--plot", "p.png"
    assert "All 3 matrices" in command("bench", *words, *QUICK).out
    rows = load_results("r.json")["results"][::2]
    assert [(row["matrix"], row["rows"]) for row in rows] == [(words[0], 36), ("Group/one", 343), ("Group/other", 343)]
    assert sorted(path.name for path in folder.glob("p*.png")) == ["p-1.png", "p-2.png", "p-3.png", "p.png"]
    assert_refused(command("bench", "--local", "--select", "nothing"), "no square matrix matches")


@pytest.mark.parametrize("name", ["helmholtz:", "helmholtz:4,depth=2", "hamiltonian:-1", "convection_diffusion:2.5"])
def test_a_generator_with_bad_arguments(name):
    with pytest.raises(ValueError, match=name):
        problems.load(name)


def test_an_interrupted_run_goes_on_where_it_was(timed):
    matrices = ["A.npz", "convection_diffusion:5", "convection_diffusion:6"]
    assert command("bench", *matrices, *QUICK, "--shift", "1j", "-o", "r.json").status == 130
    before = load_results("r.json")
    assert_refused(command("bench", "--resume", "r.json", "--restart", 9), "restart 30")
    assert_refused(command("bench", "--resume", "r.json", "--methods", "bmgs"), "bcgs2,rgs")
    assert command("bench", "--resume", "r.json").status == 0
    after = load_results("r.json")
    assert (before["complete"], after["complete"], len(timed)) == (False, True, 7 + 8)
    assert (after["results"][:2], after["settings"]) == (before["results"][:2], before["settings"])
    assert [(row["matrix"], row["repeats"]) for row in after["results"][::2]] == [(name, 2) for name in matrices]


def test_a_file_of_the_first_release_can_be_resumed():
    old = shutil.copy(Path(__file__).with_name("version-1.json"), "r.json")
    record = json.loads(Path(old).read_text())
    record["results"] = [row for row in record["results"] if row["method"] == "rgs" and row["rows"]]
    Path(old).write_text(json.dumps(record))
    assert command("bench", "A.npz", "--resume", old).status == 0
    *kept, new = load_results(old)["results"]
    assert ([row["times"] for row in kept], new["matrix"]) == ([row["times"] for row in record["results"]], "A.npz")


def test_resuming_refreshes_the_runs_csv_files_wherever_their_folder_is_now():
    Path("run/tables").mkdir(parents=True)
    outputs = "-o", "run/tables/first.csv", "-o", "run/r.json", "-o", "run/second.csv"
    assert command("bench", "A.npz", *QUICK, *outputs).status == 0
    folder = Path("run").rename("moved")
    for count, matrix in enumerate(["convection_diffusion:4", "convection_diffusion:5"], 2):
        finished = command("bench", matrix, "--resume", folder / "r.json")
        assert (finished.status, finished.err) == (0, "")
        seconds = [row["seconds"] for row in load_results(folder / "r.json")["results"]]
        assert len(seconds) == 2 * count
        for name in "tables/first.csv", "second.csv":
            assert [float(row["seconds"]) for row in read_csv(folder / name)] == seconds


def test_resuming_leaves_a_csv_file_alone_that_holds_something_else_by_now():
    assert command("bench", "A.npz", *QUICK, "-o", "r.json", "-o", "r.csv", "-o", "gone.csv").status == 0
    assert command("bench", "A.npz", *QUICK, "--rtol", 1e-3, "-o", "r.csv").status == 0
    Path("gone.csv").unlink()
    other = Path("r.csv").read_text()
    finished = command("bench", "convection_diffusion:4", "--resume", "r.json")
    assert (finished.status, Path("r.csv").read_text(), Path("gone.csv").exists()) == (0, other, False)
    assert finished.err.count("no longer holds this run") == 2


def test_a_run_without_phases_goes_on_without_them():
    assert command("bench", "A.npz", *QUICK, "--no-phases", "-o", "r.json").status == 0
    assert command("bench", "convection_diffusion:4", "--resume", "r.json").status == 0
    assert [row["seconds_matrix"] for row in load_results("r.json")["results"]] == [None] * 4
