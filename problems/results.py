"""Reading what the benchmarks have saved."""

import os
from typing import Any


def load_results(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Read a JSON file that ``rkrylov bench`` or ``rkrylov stability`` wrote, in this release or an earlier one.

    Parameters
    ----------
    path : str or path-like
        The file.

    Returns
    -------
    dict
        With the keys ``"format_version"``, ``"kind"`` and ``"environment"``. The kind ``"bench"`` also has
        ``"settings"``, ``"complete"`` and ``"results"``, and the kind ``"stability"`` has ``"setup"`` and ``"series"``.
        What an earlier release did not measure is None.

    Raises
    ------
    ValueError
        If the file is damaged, of another kind, or in a format from a later release.

    Examples
    --------
    >>> from rkrylov.cli import main
    >>> status = main(["bench", "convection_diffusion:5", "--methods", "bcgs2", "-o", "r.json"])  # doctest: +ELLIPSIS
    convection_diffusion:5: 125 rows, ...
    >>> [(row["method"], row["status"]) for row in problems.load_results("r.json")["results"]]
    [('bcgs2', 'converged')]
    """
    # These import the solver, which reading a matrix does not need.
    from problems.benchmark import results
    from problems.benchmark.records import kind_of
    from problems.benchmark.stability.results import load_stability

    readers = {"bench": results.load_results, "stability": load_stability}
    return readers[kind_of(path, readers)](path)
