"""Other people's own tests under `patch_scipy`: ``make test-libraries``. Arguments select among the libraries.

All run with the patch. Those that reach it or fail run again without it, and must have the same outcome. Their matrices
are mostly so small that the patch hands them to SciPy, so they also run with ours for calls of any size. Differences
there are listed, and are no failure: such a test may rely on a failure of SciPy's, or on its very rounding.

This file is also the pytest plugin that does each run.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import pytest

# For each library: the packages whose tests can reach SciPy's solvers. scikit-fem ships none.
LIBRARIES = {
    "scipy": ["scipy.integrate", "scipy.optimize"],
    "sklearn": [
        "sklearn.cluster.tests.test_bicluster",
        "sklearn.cluster.tests.test_spectral",
        "sklearn.decomposition.tests.test_kernel_pca",
        "sklearn.decomposition.tests.test_pca",
        "sklearn.decomposition.tests.test_truncated_svd",
        "sklearn.linear_model.tests.test_base",
        "sklearn.linear_model.tests.test_ridge",
        "sklearn.manifold.tests.test_isomap",
        "sklearn.manifold.tests.test_locally_linear",
        "sklearn.manifold.tests.test_spectral_embedding",
    ],
    "networkx": [
        "networkx.algorithms.bipartite",
        "networkx.algorithms.centrality",
        "networkx.algorithms.link_analysis",
        "networkx.algorithms.tests.test_walks",
        "networkx.drawing.tests.test_layout",
        "networkx.generators.tests.test_expanders",
        "networkx.linalg",
    ],
    "skimage": [
        "skimage.graph.tests.test_rag",
        "skimage.restoration.tests.test_inpaint",
        "skimage.segmentation.tests.test_random_walker",
    ],
}
# It fails in some runs without the patch too, since SciPy's ARPACK restarts from a vector that the test does not seed.
_UNSTEADY = {"skimage.graph.tests.test_rag::test_reproducibility"}
_MODE = os.environ.get("RKRYLOV_TEST_MODE")  # "plain", "patched" or "forced", in a run of pytest
_FOLDER = Path(os.environ.get("RKRYLOV_TEST_FOLDER", "."))
_calls: Counter = Counter()  # of the running test, by who has served them


def pytest_configure(config):
    if _MODE == "plain":
        return
    import rkrylov
    from rkrylov.scipy_like.patch import dispatch, gates

    if _MODE == "forced":
        ignored = gates.TOO_SMALL, gates.NO_GAIN
        dispatch.why_scipy = lambda *call: None if (why := gates.why_scipy(*call)) in ignored else why
    rkrylov.patch_scipy()._table.add = lambda record: _calls.update([record.why_scipy or "ours"])


def pytest_collection_modifyitems(items):
    items[:] = [item for item in items if _name(item) not in _UNSTEADY]
    if _MODE != "patched":
        chosen = set(json.loads((_FOLDER / "chosen.json").read_text()))
        items[:] = [item for item in items if _name(item) in chosen]


def _name(item) -> str:
    return f"{item.module.__name__}::{item.nodeid.partition('::')[2]}"


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if call.when == "call" or (call.when == "setup" and not report.passed):
        why = report.longreprtext.strip().splitlines()[-12:] if report.failed else []
        with (_FOLDER / f"{_MODE}-{os.getpid()}.jsonl").open("a") as file:
            print(json.dumps([_name(item), report.outcome, _calls, why]), file=file)
        _calls.clear()
    return report


def _outcomes(packages: list[str], mode: str, folder: Path) -> dict[str, list]:
    """For each test: its outcome, its calls, and the end of its failure."""
    options = ["-q", "--tb=short", "-n", "2", "-m", "not slow and not xslow", "-p", Path(__file__).stem]
    path = os.pathsep.join([str(Path(__file__).resolve().parent), os.environ.get("PYTHONPATH", "")])
    settings = {"RKRYLOV_TEST_MODE": mode, "RKRYLOV_TEST_FOLDER": str(folder), "PYTHONPATH": path}
    command = [sys.executable, "-m", "pytest", *options, "--continue-on-collection-errors", "--pyargs", *packages]
    run = subprocess.run(command, cwd=folder, env=os.environ | settings, capture_output=True, text=True, check=False)
    lines = [json.loads(line) for path in folder.glob(f"{mode}-*.jsonl") for line in path.read_text().splitlines()]
    if not lines:
        sys.exit(f"No test has run:\n{run.stdout}{run.stderr}")
    return {name: rest for name, *rest in lines}


def _report(title: str, tests: dict[str, list], plain: dict[str, list]) -> int:
    """Return how many differ."""
    calls = sum((Counter(test[1]) for test in tests.values()), Counter())
    different = [name for name in plain if tests.get(name, ["missing"])[0] != plain[name][0]]
    print(
        f"  {title}: {dict(Counter(test[0] for test in tests.values()))}, {len(different)} differ; calls {dict(calls)}"
    )
    for name in different:
        outcome, _, why = tests.get(name, ["missing", {}, []])
        print(f"    {name}: {outcome}, and without the patch {plain[name][0]}", *why, sep="\n        ")
    return len(different)


def main() -> int:
    differences = 0
    for library in sys.argv[1:] or LIBRARIES:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            patched = _outcomes(LIBRARIES[library], "patched", folder)
            chosen = [test for test, (outcome, calls, _) in patched.items() if calls or outcome == "failed"]
            (folder / "chosen.json").write_text(json.dumps(chosen))
            modules = sorted({test.partition("::")[0] for test in chosen})
            plain, forced = (_outcomes(modules, mode, folder) for mode in ("plain", "forced"))
        print(f"{library}: {len(chosen)} of {len(patched)} tests reach the patch or fail", flush=True)
        differences += _report("patched", patched, plain)
        _report("at any size", forced, plain)
    return int(differences > 0)


if __name__ == "__main__":
    sys.exit(main())
