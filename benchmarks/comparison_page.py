"""The measured part of docs/comparison.md. ``python -m benchmarks.comparison_page`` puts the last one in place."""

import shutil
from pathlib import Path
from statistics import geometric_mean

from orthogonalizers.block import METHODS, needs_sketch
from problems.benchmark.labels import IN_PYTHON, runs_in_python
from problems.benchmark.profiles import SKETCHED, TOO_SHORT, count_matrices, ratios_to_best, solvable
from problems.benchmark.results import CONVERGED
from problems.benchmark.tables import cell

MEASURED = "comparison.md"
STABILITY = "stability.png"
PROFILES = {SKETCHED: "profiles.png", TOO_SHORT: "profiles-short.png"}
TALL = 100_000  # rows, from which a matrix also counts in a table of its own
BEGIN = "<!-- make comparison writes from here -->\n"
END = "<!-- to here -->\n"
_TITLES = {SKETCHED: "With a sketch", TOO_SHORT: "Vectors too short for a sketch"}

Runs = dict[str, list[dict]]


def heading(columns: int) -> str:
    return "1 column" if columns == 1 else f"{columns} columns"


def _time(method: str, rows: list[dict]) -> str:
    ratios = ratios_to_best(rows, "seconds")[method]
    mean = cell(geometric_mean(ratios) if ratios else None, ".2f")
    in_python = any(runs_in_python(row) for row in rows if row["method"] == method)
    return f"{mean} {IN_PYTHON}" if in_python else mean


def _table(runs: Runs) -> str:
    cases = {title: count_matrices(rows) for title, rows in runs.items()}
    header = ["method", *(f"{title} ({count})" for title, count in cases.items()), f"solved, of {sum(cases.values())}"]
    lines = [header, ["---"] * len(header)]
    for method in METHODS:
        own = [row for rows in runs.values() for row in rows if row["method"] == method]
        name = f'`"{method}"`'
        if not any(row["sketch_size"] for row in own) and needs_sketch(method):
            name += ", no sketch"
        solved = sum(row["status"] == CONVERGED for row in own)
        lines.append([name, *(_time(method, rows) for rows in runs.values()), str(solved)])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _tall(runs: Runs) -> Runs:
    tall = {title: [row for row in rows if row["rows"] >= TALL] for title, rows in runs.items()}
    return {title: rows for title, rows in tall.items() if rows}


def measured_part(runs: Runs, groups: dict[str, Runs]) -> str:
    """From all `runs`, and their solved cases in `groups`. It names no matrix, so all of its text is ours."""
    tried = sum(count_matrices(rows) for rows in runs.values())
    solved = sum(count_matrices(solvable(rows)) for rows in runs.values())
    parts = [f"Some method solves {solved} of the {tried} cases. A heading gives its number of cases in brackets."]
    for group in filter(groups.__contains__, _TITLES):
        parts += [f"### {_TITLES[group]}", f"![Performance profiles: {group}](figures/{PROFILES[group]})"]
        parts.append(_table(groups[group]))
        if tall := _tall(groups[group]):
            parts += [f"Of these, the matrices of {TALL:,} rows and more:", _table(tall)]
    return "\n\n".join(parts) + "\n"


def install(results: Path, docs: Path) -> None:
    """Copy what the benchmark has left in the folder `results` into the manual."""
    page = docs / "comparison.md"
    before, begin, rest = page.read_text(encoding="utf-8").partition(BEGIN)
    _, end, after = rest.partition(END)
    if not (begin and end):
        raise ValueError(f"{page} lacks the lines {BEGIN.strip()} and {END.strip()}")
    measured = (results / MEASURED).read_text(encoding="utf-8")
    for name in STABILITY, *(name for name in PROFILES.values() if f"figures/{name}" in measured):
        shutil.copyfile(results / name, docs / "figures" / name)
    page.write_text(f"{before}{BEGIN}\n{measured}\n{END}{after}", encoding="utf-8")


if __name__ == "__main__":
    install(Path("results"), Path("docs"))
