"""``rkrylov bench``."""

import argparse
import dataclasses
import sys
import warnings
from collections.abc import Iterator
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from orthogonalizers.block.importing import sketch_named
from problems.arguments import check_finite
from problems.benchmark import distributed
from problems.benchmark.case import LISTED, Settings
from problems.benchmark.contenders import NAMES, contender, installed
from problems.benchmark.figures import draw
from problems.benchmark.profiles import comparable, draw_profiles
from problems.benchmark.progress import status_line
from problems.benchmark.records import Record, as_json, new_record, write_text
from problems.benchmark.results import FAILED, as_csv, by_matrix, load_results, plan_of, settings_of
from problems.benchmark.runner import Benchmark
from problems.benchmark.seeds import over_seeds
from problems.benchmark.study import draw_study, parameters_of
from problems.benchmark.summary import summary
from rkrylov.cli import catalogue, csv_copies, mpi, tables
from rkrylov.cli.output import PLOT_SUFFIXES, check_output, save_figure
from rkrylov.cli.solve import parse_shift, preconditioner_name, recycle_count
from rkrylov.cli.values import SKETCHES, count, list_of, names, seed, sketch
from rkrylov.plotting import require_matplotlib
from rkrylov.preconditioners.level import ORDERINGS
from rkrylov.preconditioners.named import level_of

A_RUN_FAILED = 1
_FILTERS = ("select", "rows", "nonzeros", "field", "symmetry", "kind", "local")
_WRITERS = {".json": as_json, ".csv": as_csv}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("matrices", nargs="*", metavar="MATRIX", help="a file, a SuiteSparse name or id, or a generator: helmholtz:20")
    add("--methods", type=names, help=f"any of {','.join(NAMES)} and module:Class(k=4) (default: all installed)")
    sides = parser.add_mutually_exclusive_group()
    sides.add_argument("--columns", type=count, metavar="N", help="solve for N seeded Gaussian right-hand sides")
    sides.add_argument("--rhs", metavar="FILE", help="right-hand sides (default: each matrix's own, else a random one)")
    add("--shift", type=parse_shift, help="solve with A + SHIFT I")
    add("--precond", type=preconditioner_name, help="ilu0 (default), ilu1, ..., ilut, jacobi, amg, lu or none")
    add("--ordering", choices=ORDERINGS, help="order of elimination for ilu0, ilu1, ...")
    add("--rtol", type=float, help=f"true relative residual to reach in each column (default: {Settings.rtol:g})")
    add("--restart", type=list_of(count), help=f"steps in a cycle, or a list of such (default: {Settings.restart})")
    add("--maxiter", type=count, help=f"steps that one column may take in all (default: {Settings.maxiter})")
    add("--repeats", type=count, help=f"timed runs of each method (default: {Settings.repeats})")
    add("--seed", type=seed, help="of the right-hand sides and the sketches (default: 0)")
    add("--seeds", type=count, metavar="N", help="repeat for N seeds from --seed on, and give medians and ranges")
    add("--no-phases", dest="phases", action="store_const", const=False, help="time whole solves, with compiled steps")
    mpi.add_flag(parser)
    tables.add_flags(parser, ("matrix", "rhs"))
    selection = parser.add_argument_group("square matrices from the catalogue, as 'rkrylov problems' finds them")
    selection.add_argument("--select", metavar="NAME", help="part of Group/Name, or a pattern with * and ?")
    catalogue.add_filters(selection, ("rows", "nonzeros"))
    add = parser.add_argument_group("for rkrylov's methods and yours").add_argument
    add("--block-size", type=count, help="columns that share a Krylov space (default: all, but auto chooses)")
    add("--basis-dtype", choices=("float32", "float64"), help="(default: float64, but auto chooses)")
    add("--side", choices=("right", "left"), help="where the preconditioner is applied (default: right)")
    add("--sketch", type=list_of(sketch), help=f"any of {','.join(SKETCHES)} and module:Class (default: sparse_sign)")
    add("--recycle", type=recycle_count, help="vectors that our methods keep over a restart (default: auto chooses)")
    add("--sketch-size", type=list_of(count), help="rows of the sketch, or a list of such (default: chosen)")
    add = parser.add_argument_group("output").add_argument
    add("-o", "--output", type=Path, action="append", default=[], metavar="FILE", help=".json or .csv; may be repeated")
    add("--plot", type=Path, metavar="FILE", help=".png, .svg or .pdf; for several matrices, their profiles")
    add("--json", action="store_true", help="print the results as JSON, not as a table")
    add("--load", type=Path, metavar="FILE", help="run nothing: take the results from a JSON file")
    add("--resume", type=Path, metavar="FILE", help="go on with the interrupted run in this JSON file")
    parser.epilog = "Exit status: 0 every method ran, 1 a run failed, 2 bad input."


def save_plot(figure: Any, path: Path) -> None:
    with warnings.catch_warnings():  # a name in a script that the font lacks, or a panel with nothing to show
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not|Data has no positive values")
        save_figure(figure, path)


def _given_settings(args: argparse.Namespace) -> dict[str, Any]:
    options = vars(args) | {"preconditioner": args.precond}
    for option in LISTED:
        if values := options[option]:
            options[option] = values[0]
            options[f"{option}_values"] = values if len(values) > 1 else ()
    fields = (field.name for field in dataclasses.fields(Settings))
    return {name: options[name] for name in fields if options.get(name) is not None}


def _selects(args: argparse.Namespace) -> bool:
    return any(getattr(args, name) for name in _FILTERS)


def _sources(args: argparse.Namespace) -> list[str]:
    selected = []
    if _selects(args):
        filters = argparse.Namespace(**vars(args) | {"pattern": args.select or "", "columns": None, "refresh": False})
        selected = [entry["name"] for entry in catalogue.matching(filters) if entry["rows"] == entry["columns"]]
        if not selected:
            raise ValueError("no square matrix matches the selection: try its options with 'rkrylov problems'")
    return list(dict.fromkeys([*args.matrices, *selected]))


def _take_over(args: argparse.Namespace, earlier: Record) -> Settings:
    """The settings of the run to `--resume`. Its matrices, methods and file join the arguments."""
    settings, plan = settings_of(earlier), plan_of(earlier, args.resume)
    for name, value in _given_settings(args).items():
        if value != getattr(settings, name):
            raise ValueError(
                f"--resume: the run has {name} {getattr(settings, name)!r}, so it cannot go on with {value!r}"
            )
    if args.methods and args.methods != plan["methods"]:
        raise ValueError(
            f"--resume: the run has the methods {','.join(plan['methods'])}, so it cannot go on with others"
        )
    if earlier["settings"].get("ranks") != (args.team and args.team.size):
        raise ValueError("--resume: the run must go on with the same --mpi, on as many ranks")
    if earlier["environment"] != new_record("bench")["environment"]:
        print("Note: the run began on another processor, thread count or version.", file=sys.stderr)
    args.matrices, args.methods = [*plan["matrices"], *args.matrices], plan["methods"]
    outputs = [*args.output, args.resume, *csv_copies.to_refresh(args.resume, earlier)]
    args.output = list({path.resolve(): path for path in outputs}.values())
    return settings


def _checked(settings: Settings, args: argparse.Namespace) -> Settings:
    check_finite("--shift", settings.shift, complex if settings.shift.imag else float)
    if not 0 < settings.rtol < 1:
        raise ValueError(f"--rtol must be above 0 and below 1, got {settings.rtol}")
    if settings.ordering != "natural" and level_of(settings.preconditioner) is None:
        raise ValueError(f"--ordering {settings.ordering} applies to ilu0, ilu1, ..., not to --precond {args.precond}")
    sketches = settings.sketch_values or (settings.sketch,)
    if args.team and (settings.side != "right" or any(":" in (name or "") for name in sketches)):
        raise ValueError("with --mpi, the preconditioner is on the right and the sketch is one of ours")
    with redirect_stdout(sys.stderr):
        for name in sketches:
            sketch_named(name)
    return settings


def _by_step(plot: Path) -> Path:
    """Name the file for a matrix's usual plot, where that of a study takes its place."""
    return plot.with_stem(f"{plot.stem}-steps")


def _checked_plots(args: argparse.Namespace, matrices: int) -> list[Path]:
    """Check every output, and return the plots' files: for several matrices, the profiles' comes first."""
    inputs = *args.matrices, args.rhs, args.load
    for path in args.output:
        check_output(path, "-o", _WRITERS, inputs)
    if args.plot is None:
        return []
    check_output(args.plot, "--plot", PLOT_SUFFIXES, inputs)
    require_matplotlib()
    numbered = [args.plot.with_stem(f"{args.plot.stem}-{i + 1}") for i in range(matrices)]
    plots = [args.plot, *numbered] if matrices > 1 else [args.plot]
    for path in (*plots, *map(_by_step, plots)):
        check_output(path, "--plot", PLOT_SUFFIXES, inputs)
    return plots


def _save(record: Record, outputs: list[Path]) -> None:
    for path in outputs:
        linked = record | {"csv_files": csv_copies.names_from(path, outputs)}
        write_text(_WRITERS[path.suffix.lower()](linked), path)


def _figures(record: Record, plots: list[Path]) -> Iterator[tuple[Any, Path]]:
    if len(plots) > 1:
        yield draw_profiles(comparable(record["results"])), plots[0]
        plots = plots[1:]
    for path, rows, figure in zip(plots, by_matrix(record).values(), draw(record), strict=False):
        if parameters_of(rows):
            yield draw_study(rows, record["settings"]), path
            yield figure, _by_step(path)
        else:
            yield figure, path


def _report(record: Record, args: argparse.Namespace, plots: list[Path]) -> None:
    _save(record, args.output)
    merged = over_seeds(record)
    print(as_json(record).rstrip() if args.json else summary(merged), flush=True)
    for figure, path in _figures(merged, plots):
        save_plot(figure, path)


def run(args: argparse.Namespace) -> int:
    mpi.refuse_own_preconditioner(args)
    if args.load:
        if _given_settings(args) or args.matrices or args.methods or args.resume or _selects(args):
            raise ValueError("--load runs nothing, so it takes no MATRIX, and no options but -o, --plot and --json")
        record = load_results(args.load)
        _report(record, args, _checked_plots(args, len(by_matrix(record))))
        return 0

    earlier = args.resume and load_results(args.resume)
    settings = _checked(_take_over(args, earlier) if earlier else Settings(**_given_settings(args)), args)
    if not (sources := _sources(args)):
        raise ValueError("name at least one MATRIX, or results to --load")
    plots = _checked_plots(args, len(sources))
    with redirect_stdout(sys.stderr):  # what a user's class prints is not part of the results
        if args.team:
            contenders = {name: distributed.contender(args.team, name) for name in args.methods or distributed.NAMES}
        else:
            contenders = {name: contender(name) for name in args.methods or installed()}
        benchmark = Benchmark(contenders, settings, lambda record: _save(record, args.output), args.team)
    if earlier:
        benchmark.resume(earlier)
    try:
        with status_line() as tell, redirect_stdout(sys.stderr), tables.advice_as_flags("bench"):
            benchmark.run(sources, tell, tables.dialect_of(args, "matrix"), tables.dialect_of(args, "rhs"))
    finally:
        if benchmark.has_results:
            _report(benchmark.record, args, plots)
    if benchmark.unreadable:
        raise ValueError(tables.as_flags(benchmark.unreadable[0], ""))
    return A_RUN_FAILED if any(row["status"] == FAILED for row in benchmark.record["results"]) else 0
