"""Every Python example in the manual runs. Those of one page share a namespace."""

import re

import pytest
from released.examples import EXAMPLE, PAGES, code_in, run


def without_figures(text):
    """Step counts and residuals may differ a little from machine to machine."""
    return re.sub(r"[0-9][0-9.e+-]*", "#", text)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(page.read_text())], ids=lambda page: page.name
)
def test_examples_run_and_print_what_the_page_shows(page, request):
    text = page.read_text()
    for (_, shown), printed in zip(EXAMPLE.findall(text), run(page.name, code_in(text), request), strict=True):
        assert not shown or without_figures(printed) == without_figures(shown)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()] == ["index.md"]
