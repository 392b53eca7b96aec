"""The solver's options, checked once for every front end. `rkrylov.solve` documents them."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from orthogonalizers.block import as_orthogonalizer, require_orthonormal
from orthogonalizers.sketches.source import check_rng
from rkrylov import arguments
from rkrylov.linear.methods import foreign_option, method_names, method_of
from rkrylov.policy.options import Options


def _orthogonalizer(value: Any, name: str) -> Any:
    return None if arguments.is_auto(value) else as_orthogonalizer(value)


def _rng(value: Any, name: str) -> Any:
    check_rng(value)
    return value


def _method(value: Any, name: str) -> str | None:
    return None if arguments.is_auto(value) else arguments.one_of(value, name, method_names())


_CHECKS: dict[str, Callable[[Any, str], Any]] = {
    "method": _method,
    "rtol": arguments.tolerance,
    "atol": arguments.tolerance,
    "restart": arguments.optional_integer,
    "maxiter": partial(arguments.optional_integer, least=0),
    "orthogonalizer": _orthogonalizer,
    "block_size": arguments.optional_integer,
    "basis_dtype": lambda value, _: arguments.basis_type(value),
    "sketch": lambda value, _: value,  # which needs the number of rows
    "sketch_size": arguments.optional_integer,
    "flexible": lambda value, _: bool(value),
    "side": partial(arguments.one_of, choices=("right", "left")),
    "memory_limit": arguments.byte_count,
    "rng": _rng,
    "recycle": partial(arguments.optional_integer, least=0),
}


def checked_options(given: Mapping[str, Any]) -> Options:
    """Pick the options from a function's arguments, and check them. Errors quote the value."""
    defaults = Options._field_defaults
    changed = {name: value for name, value in given.items() if name in _CHECKS and value is not defaults[name]}
    options = Options(**{name: _CHECKS[name](value, name) for name, value in changed.items()})
    if options.flexible and options.side == "left":
        raise ValueError("flexible=True needs side='right', got side='left'")
    if options.recycle:
        require_orthonormal(options.orthogonalizer, "recycle")
    if foreign := foreign_option(method_of(options), options):
        name, owner = foreign
        raise ValueError(f"{name} is an option of {owner.title}, but method is {options.method or 'auto'!r}")
    return options
