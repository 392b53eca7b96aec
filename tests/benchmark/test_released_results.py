"""Each file in ``released/`` was written by the release in its name, with one of these commands:

rkrylov bench small.npz tall.npz --methods rgs,bcgs2,scipy --columns 2 --repeats 1 --rtol 1e-3
rkrylov stability --rows 100 --columns 8 --methods bcgs,bcgs-pip

The matrices are ``convection_diffusion(5)`` and ``convection_diffusion(11)``.
"""

import json
import shutil
from pathlib import Path

import pytest
from benchmark.commands import command, read_csv

import problems

RELEASED = Path(__file__).with_name("released")


@pytest.mark.parametrize("version", ["0.1.0", "0.2.0", "0.3.0", "0.4.0"])
def test_a_benchmark_loads_and_draws(version):
    path = RELEASED / f"bench-{version}.json"
    saved, loaded = json.loads(path.read_text()), problems.load_results(path)
    assert saved["environment"]["versions"]["rkrylov"] == version
    for before, now in zip(saved["results"], loaded["results"], strict=True):
        assert before.items() <= now.items()
        assert now["compiled_steps"] is (False if version == "0.4.0" else None)
        assert (now["restart"], now["seed"], now["reads"]) == (30, 0, None)
    finished = command("bench", "--load", path, "-o", "r.csv", "--plot", "p.svg")
    assert (finished.status, finished.err) == (0, "")
    assert [int(row["steps"]) for row in read_csv("r.csv")] == [row["steps"] for row in saved["results"]]
    plots = [Path(name).read_text(encoding="utf-8") for name in ("p.svg", "p-1.svg", "p-2.svg")]
    assert all("block RGS" in plot and ("†" in plot) == (version == "0.4.0") for plot in plots)
    knows_sketches = version >= "0.3.0"
    assert ["no sketch" in plot for plot in plots] == [knows_sketches, knows_sketches, False]


@pytest.mark.parametrize("version", ["0.3.0", "0.4.0"])
def test_a_stability_study_loads_and_shows_the_rank_that_it_had_saved(version):
    path = RELEASED / f"stability-{version}.json"
    finished = command("stability", "--load", path, "-o", "s.csv", "--plot", "s.svg")
    assert (finished.status, finished.err) == (0, "")
    assert "1 of 8" in finished.out.partition("Läuchli")[2]
    assert "columns were dropped" in Path("s.svg").read_text(encoding="utf-8")
    saved = [point for line in json.loads(path.read_text())["series"] for point in line["points"]]
    assert [float(row["x"]) for row in read_csv("s.csv")] == [point["x"] for point in saved]
    assert problems.load_results(path)["setup"]["seeds"] == 1


def test_a_condition_that_an_earlier_release_has_capped_is_shown_as_a_bound():
    record = json.loads((RELEASED / "bench-0.4.0.json").read_text())
    record["results"][0]["condition"] = 1e7
    Path("r.json").write_text(json.dumps(record))
    assert ">1e+07" in command("bench", "--load", "r.json").out


def test_resuming_finds_the_csv_file_beside_the_json_file():
    shutil.copy(RELEASED / "bench-0.3.0.json", "r.json")
    shutil.copy(RELEASED / "bench-0.3.0.csv", "r.csv")
    before = read_csv("r.csv")
    assert command("bench", "A.npz", "--resume", "r.json").status == 0
    after = read_csv("r.csv")
    assert [row["matrix"] for row in after] == [row["matrix"] for row in before] + ["A.npz"] * 3
    assert list(after[0])[: len(before[0])] == list(before[0])


@pytest.mark.parametrize("text", ['{"kind": "paper"}', '{"kind": ["bench"]}', "[]"])
def test_a_file_of_another_kind(text):
    Path("r.json").write_text(text)
    with pytest.raises(ValueError, match=r"r\.json: not a file of results from 'rkrylov bench' or 'rkrylov stability'"):
        problems.load_results("r.json")
