"""The examples in the manual of a release keep working. `test_docs.py` runs those that today's manual still has."""

from pathlib import Path

import pytest
from released import examples

import rkrylov

RELEASES = {path.stem: examples.recorded(path.read_text("utf-8")) for path in Path(__file__).parent.glob("*.md")}
TODAY = examples.of_today()


@pytest.mark.parametrize(
    ("release", "page"),
    [(release, page) for release in sorted(RELEASES) for page in examples.no_longer_shown(RELEASES[release], TODAY)],
)
def test_examples_that_the_manual_has_changed_or_dropped(release, page, request):
    """What they print may differ, since automatic choices may improve."""
    examples.run(page, RELEASES[release][page], request)


def test_the_examples_of_this_version_are_recorded():
    assert "README.md" in RELEASES[rkrylov.__version__]
    assert all(codes for pages in RELEASES.values() for codes in pages.values())


def test_editing_an_example_does_not_hide_that_it_has_broken(request):
    released = {"edited.md": ["x = 1", "assert x == 2"], "dropped.md": ["y = 1"], "extended.md": ["z = 1"]}
    today = {"edited.md": ["x = 2", "assert x == 2"], "extended.md": ["z = 1", "z += 1"]}
    due = examples.no_longer_shown(released, today)
    assert list(due) == ["edited.md", "dropped.md"]
    with pytest.raises(AssertionError):
        examples.run("edited.md", due["edited.md"], request)
