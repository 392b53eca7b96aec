"""Running the command in this process, for the tests of ``bench`` and ``paper``."""

import csv
import io
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple

from rkrylov.cli import main


class Finished(NamedTuple):
    status: int
    out: str
    err: str


def command(*words):
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
    return Finished(status, out.getvalue(), err.getvalue())


def read_csv(path):
    with open(path, newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def assert_refused(finished, cause):
    assert (finished.status, finished.out) == (2, "")
    assert cause in finished.err
    assert finished.err.count("\n") == 1
