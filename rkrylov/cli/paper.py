"""``rkrylov paper``."""

import argparse
import sys
from contextlib import redirect_stdout
from pathlib import Path

import problems
from orthogonalizers.block.importing import class_named
from problems.benchmark.progress import status_line
from problems.paper.figures import draw
from problems.paper.gmres import ORTHOGONALIZERS
from problems.paper.plan import Options, check_size, run_study
from problems.paper.results import SCHEMAS, load_results
from problems.paper.summary import summary
from problems.text import printable
from rkrylov.cli.bench import save_plot
from rkrylov.cli.output import PLOT_SUFFIXES, check_output
from rkrylov.cli.values import count, names, seed
from rkrylov.plotting import require_matplotlib

_OF_GMRES = ("matrix", "columns", "steps", "methods")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("studies", nargs="*", metavar="STUDY", help=f"any of {', '.join(SCHEMAS)} (default: all)")
    add("-o", "--output", type=Path, default=Path("paper-results"), metavar="FOLDER", help="(default: paper-results)")
    add("--format", choices=[suffix[1:] for suffix in PLOT_SUFFIXES], default="png", help="of the figures")
    add("--full", action="store_true", help="use the paper's sizes")
    add("--rows", type=count, help="rows of every generated matrix")
    add("--repeats", type=count, help=f"timed runs in the studies runtime and rank (default: {Options.repeats})")
    add("--seed", type=seed, help="of the tall matrices, right-hand sides and sketches (default: 0)")
    add("--redraw", action="store_true", help="compute nothing: show and draw the results that FOLDER holds")
    add = parser.add_argument_group("the study gmres").add_argument
    add("--matrix", help="a file or a SuiteSparse name; the paper's is PARSEC/Ga41As41H72 (default: a generated one)")
    add("--columns", type=count, metavar="N", help="right-hand sides (default: 32, or 100 with --full)")
    add("--steps", type=count, metavar="N", help=f"steps in all (default: {Options.steps}, which is two cycles)")
    add("--methods", type=names, help=f"names or module:Class (default: {','.join(ORTHOGONALIZERS)})")


def _check_names(given: list[str], known: tuple[str, ...], what: str) -> None:
    for name in given:
        if name not in known:
            raise ValueError(f"the {what} {name!r} is not one of {', '.join(known)}")


def _options(args: argparse.Namespace, studies: list[str]) -> Options:
    given = {key: value for key in (*_OF_GMRES, "rows", "repeats", "seed") if (value := getattr(args, key)) is not None}
    if args.redraw and (given or args.full):
        raise ValueError(f"--redraw computes nothing, so it takes no --{next(iter(given), 'full')}")
    for key in _OF_GMRES:
        if key in given and "gmres" not in studies:
            raise ValueError(f"--{key} belongs to the study gmres, which is not among those named")
    for name in args.methods or []:
        class_named(name)
    if "matrix" in given:
        problem = given["problem"] = problems.load(given.pop("matrix"))
        if problem.A.shape[0] != problem.A.shape[1]:
            raise ValueError(f"{printable(problem.name)} must be square, got shape {problem.A.shape}")
    return Options(full=args.full, **given)


def run(args: argparse.Namespace) -> int:
    _check_names(args.studies, tuple(SCHEMAS), "study")
    require_matplotlib()
    files = {study: args.output / f"paper-{study}.json" for study in args.studies or SCHEMAS}
    options = _options(args, list(files))
    if args.output.exists() and not args.output.is_dir():
        raise ValueError(f"-o {str(args.output)!r} is not a folder")
    if not args.redraw:
        for study in files:
            check_size(study, options)
        args.output.mkdir(parents=True, exist_ok=True)
    elif not args.studies and not (files := {study: path for study, path in files.items() if path.exists()}):
        raise ValueError(f"the folder {str(args.output)!r} holds no results to redraw")
    for path in files.values():
        check_output(None if args.redraw else path, "-o", (".json",), [args.matrix])
        check_output(path.with_suffix(f".{args.format}"), "-o", PLOT_SUFFIXES, [args.matrix])

    for study, path in files.items():
        with status_line(f"{study}: ") as tell, redirect_stdout(sys.stderr):  # for what a user's class prints
            record = load_results(path) if args.redraw else run_study(study, options, path, tell)
        save_plot(draw(record), figure := path.with_suffix(f".{args.format}"))
        print(f"{summary(record)}\nfigure: {printable(figure)}\n", flush=True)
    return 0
