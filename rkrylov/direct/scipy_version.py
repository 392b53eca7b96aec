"""The releases of SciPy whose private objects we may touch. On any other, only its public interface is used."""

import sys

import scipy

TESTED = ("1.15.", "1.16.", "1.17.", "1.18.")


def is_tested_scipy() -> bool:
    return sys.implementation.name == "cpython" and scipy.__version__.startswith(TESTED)
