"""Imports run down only, also those inside functions, and no files import each other in a circle."""

import ast
import graphlib
from pathlib import Path

ROOT = Path(__file__).parents[1]

# From the ground up. A module belongs to the layer with the longest name that it starts with.
LAYERS = [
    ["orthogonalizers.runtime"],
    ["orthogonalizers"],
    ["rkrylov.arguments", "rkrylov.kernels", "rkrylov.result", "rkrylov.plotting", "rkrylov.version"],
    ["rkrylov.operators"],
    ["rkrylov.direct"],
    ["rkrylov.preconditioners"],
    ["rkrylov.krylov"],
    ["rkrylov.policy"],
    ["rkrylov.linear"],
    ["rkrylov.eigen"],
    ["rkrylov"],
    ["problems"],
    ["rkrylov.cli"],
]
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("orthogonalizers", "rkrylov", "problems")
    for path in (ROOT / package).rglob("*.py")
}


def imports_of(path):
    """Our own modules that the file names."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in FILES)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            for alias in node.names:
                yield from [name for name in (f"{node.module}.{alias.name}", node.module) if name in FILES][:1]


GRAPH = {module: set(imports_of(path)) for module, path in FILES.items()}


def layer(module):
    fits = [(len(n), level) for level, names in enumerate(LAYERS) for n in names if f"{module}.".startswith(f"{n}.")]
    return max(fits)[1]


def test_imports_run_down():
    assert "rkrylov.krylov.gmres.cycle" in GRAPH["rkrylov.krylov.gmres.restart"]
    assert [(user, used) for user, modules in GRAPH.items() for used in modules if layer(used) > layer(user)] == []


def test_no_files_import_each_other_in_a_circle():
    assert set(graphlib.TopologicalSorter(GRAPH).static_order()) == set(FILES)


def test_few_files_lie_outside_the_folders():
    assert len(list((ROOT / "rkrylov").glob("*.py"))) <= 6
