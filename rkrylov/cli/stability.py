"""``rkrylov stability``."""

import argparse
import dataclasses
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from orthogonalizers.block import METHODS
from orthogonalizers.block.importing import class_named, locate, sketch_named
from problems.benchmark.progress import status_line
from problems.benchmark.records import Record, as_json, write_text
from problems.benchmark.stability.figure import draw
from problems.benchmark.stability.matrices import load_matrix, tall_array
from problems.benchmark.stability.results import DEFAULT_SKETCH, DTYPES, Setup, as_csv, load_stability
from problems.benchmark.stability.summary import summary
from problems.benchmark.stability.sweep import sweep
from problems.benchmark.style import own_look
from problems.text import printable, reporting
from rkrylov.cli import tables
from rkrylov.cli.bench import save_plot
from rkrylov.cli.output import PLOT_SUFFIXES, check_output
from rkrylov.cli.values import SKETCHES, count, names, seed, sketch
from rkrylov.plotting import require_matplotlib

_WRITERS = {".json": as_json, ".csv": as_csv}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("matrices", nargs="*", metavar="MATRIX", help="a tall matrix of your own (default: four generated families)")
    add("--methods", type=names, help=f"any of {','.join(METHODS)} and module:Class(k=4) (default: all of ours)")
    add("--dtype", choices=DTYPES, help=f"of the matrices and of Q (default: {Setup.dtype}, or complex128 if one is)")
    add("--rows", type=count, help=f"of each generated matrix (default: {Setup.rows})")
    add("--columns", type=count, help=f"of each generated matrix (default: {Setup.columns}), or to take of yours")
    add("--block-size", type=count, help=f"columns at a time (default: {Setup.block_size})")
    add("--sketch", type=sketch, help=f"one of {','.join(SKETCHES)}, or module:Class (default: {DEFAULT_SKETCH})")
    add("--sketch-size", type=count, help="rows of the sketch (default: chosen)")
    add("--seed", type=seed, help="of the generated matrices and the sketches (default: 0)")
    add("--seeds", type=count, metavar="N", help="repeat for N seeds from --seed on, and draw their range as a band")
    add("--no-drop", dest="drop", action="store_const", const=False, help="keep columns that are only rounding error")
    tables.add_flags(parser, ("matrix",))
    add = parser.add_argument_group("output").add_argument
    add("-o", "--output", type=Path, action="append", default=[], metavar="FILE", help=".json or .csv; may be repeated")
    add("--plot", type=Path, metavar="FILE", help=".png, .svg or .pdf")
    add("--load", type=Path, metavar="FILE", help="run nothing: take the results from a JSON file")


def _given(args: argparse.Namespace) -> dict[str, Any]:
    options = {field.name: getattr(args, field.name) for field in dataclasses.fields(Setup)}
    return {name: value for name, value in options.items() if value is not None}


def _own_matrices(args: argparse.Namespace) -> dict[str, np.ndarray]:
    """Load the user's matrices, all in one type."""
    dialect = tables.dialect_of(args, "matrix")
    with tables.advice_as_flags("stability"):
        loaded = {source: load_matrix(source, dialect) for source in args.matrices}
    dtype = args.dtype or np.result_type(*(A.dtype for A in loaded.values())).name
    matrices = {}
    for source, A in loaded.items():
        with reporting(source):
            matrices[source] = tall_array(A, args.columns, dtype)
    return matrices


def _check_sketch_size(setup: Setup, rows: int, columns: int) -> None:
    """The basis has room for whole blocks, and for at least two."""
    width = min(setup.block_size, columns)
    least = min(width * max(-(-columns // width), 2), rows)
    if setup.sketch_size is not None and not least <= setup.sketch_size <= rows:
        raise ValueError(
            f"--sketch-size must be from {least} to {rows} for a {rows} x {columns} matrix in blocks of {width}, "
            f"got {setup.sketch_size}"
        )


def _study(args: argparse.Namespace) -> tuple[Setup, dict[str, np.ndarray]]:
    """The checked setup, and the user's matrices if there are any."""
    setup = Setup(**_given(args))
    if not args.matrices:
        if setup.rows <= setup.columns:
            raise ValueError(f"--rows must be more than the {setup.columns} columns, got {setup.rows}")
        _check_sketch_size(setup, setup.rows, setup.columns)
        return setup, {}
    if args.rows:
        raise ValueError("--rows applies to the generated matrices, so it cannot go with a MATRIX")
    matrices = _own_matrices(args)
    for X in matrices.values():
        _check_sketch_size(setup, *X.shape)
    return dataclasses.replace(setup, dtype=X.dtype.name), matrices


def _results(args: argparse.Namespace) -> Record:
    if args.load and (_given(args) or args.methods or args.matrices):
        raise ValueError("--load runs nothing, so it takes no MATRIX, and no options but -o and --plot")
    if args.load:
        return load_stability(args.load)
    setup, matrices = _study(args)
    with status_line() as tell, redirect_stdout(sys.stderr):  # what a user's class prints is not part of the results
        methods = {name: class_named(name) for name in args.methods or METHODS}
        for kind in methods.values():
            own_look(kind)
        sketch_named(setup.sketch)
        try:
            return sweep(methods, setup, tell, matrices)
        except (Exception, SystemExit) as error:
            if not (users := [name for name in (*methods, setup.sketch or "") if ":" in name]):
                raise
            raise ValueError(printable(f"a method has failed: {locate(error, users[0])}")) from error


def run(args: argparse.Namespace) -> int:
    inputs = [args.load, *args.matrices]
    for path in args.output:
        check_output(path, "-o", _WRITERS, inputs)
    check_output(args.plot, "--plot", PLOT_SUFFIXES, inputs)
    if args.plot:
        require_matplotlib()
    record = _results(args)
    for path in args.output:
        write_text(_WRITERS[path.suffix.lower()](record), path)
    print(summary(record), flush=True)
    if args.plot:
        save_plot(draw(record), args.plot)
    return 0
