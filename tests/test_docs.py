"""Every Python example in the manual runs. Those of one page share a namespace."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL)


def without_figures(text):
    """Step counts and residuals may differ a little from machine to machine."""
    return re.sub(r"[0-9][0-9.e+-]*", "#", text)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(page.read_text())], ids=lambda page: page.name
)
def test_examples_run_and_print_what_the_page_shows(page, request, tmp_path, monkeypatch, capsys):
    if page.name == "petsc.md":
        pytest.importorskip("petsc4py", reason="needs PETSc: run make petsc")
    examples = EXAMPLE.findall(page.read_text())
    if any(re.search(r'"[A-Z][\w-]*/[\w-]+"', code) for code, _ in examples):  # it names a matrix of the collection
        monkeypatch.setenv("RKRYLOV_DATA", str(request.getfixturevalue("shared") / "matrices"))
    monkeypatch.setenv("RKRYLOV_CACHE", str(tmp_path / "cache"))
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for code, shown in examples:
        exec(compile(code, str(page), "exec"), namespace)
        printed = capsys.readouterr().out
        assert not shown or without_figures(printed) == without_figures(shown)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()] == ["index.md"]
