"""What stands behind SciPy's names while a patch is in force."""

import copy
import functools
import importlib
import inspect
import math
import os
import sys
import threading
import traceback
import warnings
from collections.abc import Callable
from contextvars import ContextVar
from time import perf_counter
from typing import Any, TypeVar

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from rkrylov.scipy_like.patch import differences
from rkrylov.scipy_like.patch.functions import FUNCTIONS, Function
from rkrylov.scipy_like.patch.gates import UNKNOWN_ARGUMENT, why_scipy
from rkrylov.scipy_like.patch.references import is_ours, replace_everywhere
from rkrylov.scipy_like.patch.stand_in import StandIn
from rkrylov.scipy_like.patch.table import Comparison, Record, Table

# A warning names the line that has called SciPy, by counting frames. Python passes over those of a file so named.
UNSEEN_FILE = "<rkrylov's patch, which warnings skip as they do importlib._bootstrap>"
_COMPILER = "orthogonalizers.runtime.compiler"  # which, like each drop-in, waits for the first call that is for us
_SOLVE = "  solve"  # the table's row for the solves with a factorization

_lock = threading.RLock()
_tables: tuple[Table, ...] = ()  # of the patches in force
_is_checking = ContextVar("rkrylov_checking", default=False)  # SciPy is running for a comparison

if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)

Code = TypeVar("Code", bound=Callable[..., Any])


def _unseen(function: Code) -> Code:
    function.__code__ = function.__code__.replace(co_filename=UNSEEN_FILE)
    return function


class _Stopwatch:
    """Times one call of the function with this `name`. What is set on it goes into the call's record."""

    why_scipy: str | None = None
    comparison: Comparison | None = None
    compiling = 0.0
    loading = 0.0

    def __init__(self, name: str) -> None:
        self._name = name
        self._start = perf_counter()
        self._seconds: float | None = None

    @_unseen
    def run_ours(self, function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        """Run our function, and count the time for its kernels apart."""
        compiler = sys.modules[_COMPILER]
        before = compiler.seconds
        try:
            return function(*args, **kwargs)
        finally:
            self.compiling += compiler.seconds.compiling - before.compiling
            self.loading += compiler.seconds.loading - before.loading

    def stop(self) -> None:
        self._seconds = perf_counter() - self._start

    def record(self) -> None:
        seconds = perf_counter() - self._start if self._seconds is None else self._seconds
        own = max(seconds - self.compiling - self.loading, 0)
        record = Record(self._name, own, self.why_scipy, self.comparison, self.compiling, self.loading)
        with _lock:
            for table in _tables:
                table.add(record)


def _copied(value: Any) -> Any:
    """Copy an argument, so that a second call neither changes it nor advances it."""
    is_mutable = isinstance(value, np.ndarray | np.random.Generator | np.random.RandomState)
    return copy.deepcopy(value) if is_mutable or scipy.sparse.issparse(value) else value


def _aside(function: Callable[..., Any], *args: Any, **kwargs: Any) -> tuple[Any, float]:
    """The result and the seconds of a call that the program must not notice. None if it has failed."""
    random_state, token = np.random.get_state(), _is_checking.set(True)  # noqa: NPY002  (SciPy draws from it)
    start = perf_counter()
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            return function(*args, **kwargs), perf_counter() - start
    except Exception:
        return None, perf_counter() - start
    finally:
        _is_checking.reset(token)
        np.random.set_state(random_state)  # noqa: NPY002


def _compared(ours: Any, theirs: Any, seconds: float, difference: Callable[[Any, Any], float]) -> Comparison:
    """The difference is infinite if SciPy has failed."""
    distance = None if theirs is None else _aside(difference, ours, theirs)[0]
    return Comparison(seconds, math.inf if distance is None or math.isnan(distance) else distance)


@_unseen
def _watched_solve(scipys_solve: Any, solve: Callable[[Any, str], Any], rhs: Any, trans: str) -> Any:
    """Solve with a factorization that the patch has made. SciPy's is there for a check."""
    if not _tables or _is_checking.get():
        return solve(rhs, trans)
    watch = _Stopwatch(_SOLVE)
    x = watch.run_ours(solve, rhs, trans)
    watch.stop()
    if scipys_solve is not None and isinstance(rhs, np.ndarray):
        watch.comparison = _compared(x, *_aside(scipys_solve, rhs, trans), differences.of_arrays)
    watch.record()
    return x


class _Callback:
    """The caller's, with a note of whether it has run."""

    has_run = False

    def __init__(self, callback: Callable[..., Any]) -> None:
        self._callback = callback

    @_unseen
    def __call__(self, *args: Any) -> Any:
        self.has_run = True
        return self._callback(*args)


def _is_the_users(error: Exception) -> bool:
    """Whether it has come out of their operator, perhaps on purpose."""
    from rkrylov.operators.foreign import call_user

    return any(frame.f_code is call_user.__code__ for frame, _ in traceback.walk_tb(error.__traceback__))


class _Dispatcher:
    """Dispatches the calls of one `function`.

    Attributes
    ----------
    original, stand_in : function
        SciPy's, and what takes its place.
    """

    def __init__(self, function: Function) -> None:
        self._function = function
        self.name = function.name
        self.original = getattr(scipy.sparse.linalg, self.name)
        theirs = inspect.signature(self.original).parameters
        self._ours: Callable[..., Any] | None = None
        self._known = set(theirs)  # and to ours too, once that has been loaded
        self._positional = [name for name, each in theirs.items() if each.kind is each.POSITIONAL_OR_KEYWORD]
        self.stand_in = _Entry(self)

    def _load(self, watch: _Stopwatch) -> None:
        start = perf_counter()
        vars(importlib.import_module(_COMPILER)).update(announces_anywhere=True)
        ours = getattr(importlib.import_module(f"rkrylov.scipy_like.{self.name}"), self.name)
        self._known = self._known & inspect.signature(ours).parameters.keys()
        self._ours = ours
        watch.loading += perf_counter() - start

    @_unseen
    def call(self, watch: _Stopwatch, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        given = dict(zip(self._positional, args, strict=False), **kwargs)
        is_known = len(given) == len(args) + len(kwargs) and given.keys() <= self._known
        watch.why_scipy = why_scipy(self._function.gate, given) if is_known else UNKNOWN_ARGUMENT
        if watch.why_scipy is None and self._ours is None:
            try:
                self._load(watch)
            except (ImportError, OSError) as error:  # as from an LLVM that this system cannot load
                watch.why_scipy = f"after ours raised {type(error).__name__}"
            else:
                return self.call(watch, args, kwargs)
        if watch.why_scipy is None:
            result = self._by_ours(watch, given)
            if watch.why_scipy is None:
                return result
        return self.original(*args, **kwargs)

    @_unseen
    def _by_ours(self, watch: _Stopwatch, given: dict[str, Any]) -> Any:
        """If SciPy should have a go after all, the `watch` says why."""
        assert self._ours is not None
        callback = None
        if given.get("callback") is not None:
            callback = given["callback"] = _Callback(given["callback"])
        is_checked = callback is None and any(table.checks for table in _tables)
        copies = {name: _copied(value) for name, value in given.items()} if is_checked else {}
        try:
            result = watch.run_ours(self._ours, **given)
        except Exception as error:
            if (callback and callback.has_run) or _is_the_users(error):
                raise
            watch.why_scipy = f"after ours raised {type(error).__name__}"
            return None
        if self._function.has_info and result[1] and given.get("maxiter") is None and callback is None:
            watch.why_scipy = "after ours fell short"
            return None
        watch.stop()
        self._follow_up(watch, result, *(_aside(self.original, **copies) if is_checked else (None, None)))
        return result

    def _follow_up(self, watch: _Stopwatch, ours: Any, theirs: Any, seconds: float | None) -> None:
        """Compare the results, if SciPy has run. A factorization is compared by its solves, which are also counted."""
        difference = self._function.difference
        if difference is None:
            lu = getattr(ours, "__self__", ours)  # `factorized` returns the method
            lu._watcher = functools.partial(_watched_solve, getattr(theirs, "solve", theirs))
        if seconds is not None:
            watch.comparison = _compared(ours, theirs, seconds, difference or (lambda *_: 0.0))


class _Entry(StandIn):
    """Where a program's call arrives."""

    __slots__ = ("_dispatcher",)  # not in ``__dict__``, which `functools.wraps` copies

    def __init__(self, dispatcher: _Dispatcher) -> None:
        super().__init__(dispatcher.original)
        self._dispatcher = dispatcher

    @_unseen
    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        caller = sys._getframe().f_back
        module = caller and caller.f_globals.get("__name__")
        if not _tables or is_ours(module) or _is_checking.get():
            return self._dispatcher.original(*args, **kwargs)
        watch = _Stopwatch(self._dispatcher.name)
        try:
            return self._dispatcher.call(watch, args, kwargs)
        finally:
            watch.record()


# They stay as they are. SciPy's functions call each other there, and a call that has gone to SciPy stays with it.
_HOMES = {getattr(scipy.sparse.linalg, function.name).__module__ for function in FUNCTIONS}


@functools.cache
def _dispatchers() -> list[_Dispatcher]:
    return [_Dispatcher(function) for function in FUNCTIONS]


def __getattr__(name: str) -> Callable[..., Any]:
    """The stand-ins, under the names that pickles of release 0.4.0 give them."""
    for function in FUNCTIONS:
        if function.name == name:
            return _dispatchers()[FUNCTIONS.index(function)].stand_in
    raise AttributeError(name)


def attach(table: Table) -> None:
    global _tables
    with _lock:
        replace_everywhere([[each.original, each.stand_in] for each in _dispatchers()], _HOMES)
        _tables = (*_tables, table)


def detach(table: Table) -> None:
    """A stand-in that a program has put where it cannot be found then passes every call on."""
    global _tables
    with _lock:
        if table in _tables:
            _tables = tuple(other for other in _tables if other is not table)
            if not _tables:
                replace_everywhere([[each.stand_in, each.original] for each in _dispatchers()], _HOMES)
