"""The command's files, figures and refusals."""

import shutil
from pathlib import Path

import pytest
import scipy.io
import scipy.sparse
from benchmark.commands import assert_refused, command
from matplotlib.colors import to_hex

import problems
from problems.benchmark.style import LOOKS
from problems.paper import load_results, plan, stability
from problems.paper.figures import draw

pytestmark = pytest.mark.slow

SAMPLES = Path(__file__).with_name("version-1")
GMRES = "gmres --rows 600 --columns 2 --steps 3"


def paper(text, *words):
    return command("paper", *text.split(), *words)


def methods():
    return [line["method"] for line in load_results("paper-results/paper-gmres.json")["series"]]


def test_every_study_leaves_its_results_and_a_figure_that_says_its_size():
    finished = paper("--rows 600 --columns 2 --steps 3 --repeats 1 --format svg -o a/b")
    assert (finished.status, finished.err) == (0, "")
    for study in ("graded", "parametric", "deficient", "gmres", "runtime", "rank"):
        assert load_results(f"a/b/paper-{study}.json")["setup"]["rows"] == 600
        size = "generated Hamiltonian + 0.2 I: 600 rows" if study == "gmres" else "600 x "
        assert size in Path(f"a/b/paper-{study}.svg").read_text(encoding="utf-8")


def test_version_1_is_redrawn():
    shutil.copytree(SAMPLES, "paper-results")
    finished = paper("--redraw")
    assert (finished.status, finished.out.count("figure: ")) == (0, 3)
    assert sorted(path.stem for path in Path("paper-results").glob("*.png")) == [
        f"paper-{study}" for study in ("gmres", "graded", "rank")
    ]


@pytest.mark.parametrize("study", ["gmres", "graded", "rank"])
def test_axes_are_labelled_and_each_method_has_its_own_colour(study):
    figure = draw(load_results(SAMPLES / f"paper-{study}.json"))
    assert all(ax.get_ylabel() for ax in figure.axes)
    assert all(ax.get_xlabel() for ax in figure.axes[-2:])
    colours, (legend,) = {look.label: look.colour for look in LOOKS.values()}, figure.legends
    assert len(set(colours.values())) == len(LOOKS)
    for text, handle in zip(legend.get_texts(), legend.legend_handles, strict=True):
        if text.get_text() not in ("breakdown", "restart"):
            assert to_hex(handle.get_color()) == colours[text.get_text().partition(",")[0]]


def test_methods_run_one_at_a_time_add_up_only_for_the_same_setup():
    paper(f"{GMRES} --format svg --methods rgs")
    paper(f"{GMRES} --format svg --methods bmgs")
    assert methods() == ["bmgs", "rgs"]
    earlier = Path("paper-results/paper-gmres.json").read_text()
    said = paper(f"{GMRES} --format svg --methods orthogonalizers:BMGS,bcgs2 --seed 1").err
    assert methods() == ["bcgs2", "orthogonalizers:BMGS"]
    assert "paper-gmres-earlier-1.json" in said
    assert Path("paper-results/paper-gmres-earlier-1.json").read_text() == earlier


def test_the_papers_matrix_is_taken_by_name_with_the_papers_sizes(monkeypatch, tmp_path):
    Path("PARSEC").mkdir()
    scipy.io.mmwrite("PARSEC/Ga41As41H72.mtx", problems.convection_diffusion(17))  # a stand-in under its name
    monkeypatch.setenv("RKRYLOV_DATA", str(tmp_path))
    assert paper("gmres --full --matrix PARSEC/Ga41As41H72 --steps 1 --methods rgs").status == 0
    setup = load_results("paper-results/paper-gmres.json")["setup"]
    expected = {"matrix": "PARSEC/Ga41As41H72", "columns": 100, "restart": 30, "sketch_size": 7500, "shift": 0.2}
    assert setup | expected | {"basis_dtype": "float32", "sketch": "srht"} == setup


def test_a_complex_matrix_with_an_awkward_name():
    scipy.sparse.save_npz("$\\x$[b]\x1b.npz", problems.convection_diffusion(7) * (1 + 1j))
    finished = paper("gmres --columns 2 --steps 3 --format svg --matrix", "$\\x$[b]\x1b.npz")
    for text in finished.out, Path("paper-results/paper-gmres.svg").read_text(encoding="utf-8"):
        assert "$\\x$[b]\\x1b + 0.2 I" in text
        assert "complex64" in text


def test_an_interrupted_study_keeps_its_finished_matrices(monkeypatch):
    def two_then_interrupt(*args):
        yield from [(1.0, problems.tall_graded(100, 30, 1.0))] * 2
        raise KeyboardInterrupt

    monkeypatch.setitem(
        stability.FAMILIES, "graded", stability.FAMILIES["graded"]._replace(matrices=two_then_interrupt)
    )
    assert paper("graded").status == 130
    assert {len(line["points"]) for line in load_results("paper-results/paper-graded.json")["series"]} == {2}


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("figure7", "'figure7' is not one of"),
        ("gmres --methods cgs", "'cgs' is not one of"),
        ("graded --steps 3", "belongs to the study gmres"),
        ("--rows 10", "rows or more"),
        ("--full", "the study runtime needs about 25.2 GB"),
        ("--matrix missing.mtx", "missing.mtx"),
        ("--matrix wide.npz", "square"),
        ("-o wide.npz", "not a folder"),
        ("--redraw", "no results"),
        ("--redraw --full", "computes nothing"),
    ],
)
def test_bad_input_gets_one_line_before_any_work(words, cause, monkeypatch):
    monkeypatch.setattr(plan, "machine_memory", lambda: 16e9)
    scipy.sparse.save_npz("wide.npz", scipy.sparse.eye_array(2, 3, format="csr"))
    assert_refused(paper(words), cause)
    assert not Path("paper-results").exists()


def test_damaged_results_are_refused():
    Path("paper-gmres.json").write_text((SAMPLES / "paper-gmres.json").read_text().replace('"residual"', '"r"'))
    assert_refused(paper("gmres --redraw -o ."), "series[0].points[0].residual is missing")


def test_a_matrix_without_the_papers_preconditioner():
    scipy.sparse.save_npz("A.npz", -0.2 * scipy.sparse.eye_array(9, format="csr"))
    assert_refused(paper("gmres --columns 2 --matrix A.npz"), "does not suit the paper's recipe: ILU(0) meets a zero")
