"""The manual's examples. After a release, record them with ``python tests/released/examples.py > VERSION.md``."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL)


def code_in(text):
    return [code for code, _ in EXAMPLE.findall(text)]


def of_today():
    return {page.name: code_in(page.read_text(encoding="utf-8")) for page in PAGES}


def recorded(text):
    """The examples of each page, from what this script has printed."""
    parts = re.split(r"^# (\S+\.md)\n", text, flags=re.MULTILINE)
    return {name: code_in(part) for name, part in zip(parts[1::2], parts[2::2], strict=True)}


def no_longer_shown(released, today):
    """The pages whose examples today's do not begin with. Each may depend on all before it, so a page counts whole."""
    return {name: codes for name, codes in released.items() if today.get(name, [])[: len(codes)] != codes}


def run(name, codes, request):
    """Run the examples of a page in one namespace and an empty folder, and return what each prints."""
    folder, monkeypatch, capsys = map(request.getfixturevalue, ("tmp_path", "monkeypatch", "capsys"))
    if name == "petsc.md":
        pytest.importorskip("petsc4py", reason="needs PETSc: run make petsc")
    if any(re.search(r'"[A-Z][\w-]*/[\w-]+"', code) for code in codes):  # it names a matrix of the collection
        monkeypatch.setenv("RKRYLOV_DATA", str(request.getfixturevalue("shared") / "matrices"))
    monkeypatch.setenv("RKRYLOV_CACHE", str(folder / "cache"))
    monkeypatch.chdir(folder)
    namespace = {"__name__": "example"}
    printed = []
    for number, code in enumerate(codes, 1):
        exec(compile(code, f"example {number} of {name}", "exec"), namespace)
        printed.append(capsys.readouterr().out)
    return printed


if __name__ == "__main__":
    print("The Python examples of a release. Do not edit them: they must keep working as they are.")
    for name, codes in of_today().items():
        if codes:
            print(f"\n# {name}", *(f"```python\n{code}```" for code in codes), sep="\n\n")
