"""An object that a program takes for one of SciPy's functions, unless it asks for its `type`."""

import functools
import pkgutil
from collections.abc import Callable
from types import FunctionType, MethodType
from typing import Any

import scipy.sparse.linalg


class StandIn:
    """It shows the attributes of the `original`, and a subclass says what a call does.

    A function would not do. Its ``__code__``, where programs look for parameters, must be the code that it runs, and it
    could not be pickled after the patch has ended.
    """

    def __init__(self, original: Callable[..., Any]) -> None:
        functools.update_wrapper(self, original)
        self.__module__ = scipy.sparse.linalg.__name__  # the original's own module keeps the original

    __wrapped__: Callable[..., Any]
    __call__: Callable[..., Any]

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return FunctionType

    def __getattr__(self, name: str) -> Any:
        return getattr(self.__wrapped__, name)

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        return self if instance is None else MethodType(self, instance)

    def __repr__(self) -> str:
        return repr(self.__wrapped__)

    def __reduce__(self) -> str | tuple[Any, ...]:
        """Pickle it as SciPy's public name, so that it opens without rkrylov."""
        name = self.__wrapped__.__name__
        if getattr(scipy.sparse.linalg, name) is self:
            return name
        return pkgutil.resolve_name, (f"{scipy.sparse.linalg.__name__}:{name}",)
