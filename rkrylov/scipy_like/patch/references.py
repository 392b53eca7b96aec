"""Finding where a program keeps a function: in a module, in a class, or as a default argument."""

import gc
import sys
from collections.abc import Callable, Container, Iterator, Mapping
from contextlib import suppress
from types import FunctionType, ModuleType
from typing import Any

Replacements = Mapping[int, Callable[..., Any]]  # by the id of what they replace

_OUR_MODULES = ("rkrylov.", "orthogonalizers.", "problems.benchmark.", "problems.paper.")


def is_ours(module_name: Any) -> bool:
    return isinstance(module_name, str) and module_name.startswith(_OUR_MODULES)


def _classes() -> Iterator[type]:
    """All that are alive, also those that no module names."""
    seen, waiting = {id(object)}, [object]
    while waiting:
        for kind in type.__subclasses__(waiting.pop()):
            if id(kind) not in seen:
                seen.add(id(kind))
                waiting.append(kind)
                yield kind


def _replace_defaults(function: FunctionType, new: Replacements) -> None:
    if (defaults := function.__defaults__) and not new.keys().isdisjoint(map(id, defaults)):
        function.__defaults__ = tuple(new.get(id(value), value) for value in defaults)
    if (named := function.__kwdefaults__) and not new.keys().isdisjoint(map(id, named.values())):
        function.__kwdefaults__ = {name: new.get(id(value), value) for name, value in named.items()}


def _changes(namespace: Mapping[str, Any], new: Replacements) -> dict[str, Any]:
    """It asks no value anything but its type, since a lazy module or a proxy would wake up."""
    items = list(namespace.items())
    changes: dict[str, Any] = {name: new[id(value)] for name, value in items if id(value) in new}
    for name, value in items:
        if type(value) is staticmethod and id(value.__func__) in new:
            changes[name] = staticmethod(new[id(value.__func__)])
    return changes


def replace_everywhere(new: Replacements, spared: Container[str]) -> None:
    """But for our own modules, and the `spared` ones."""
    for module_name, module in list(sys.modules.items()):
        if issubclass(type(module), ModuleType) and not (is_ours(module_name) or module_name in spared):
            namespace = ModuleType.__getattribute__(module, "__dict__")
            if not new.keys().isdisjoint(map(id, list(namespace.values()))):
                namespace.update(_changes(namespace, new))
    for kind in _classes():
        for name, value in _changes(type.__dict__["__dict__"].__get__(kind), new).items():
            with suppress(TypeError):  # a class of an extension module may be immutable
                type.__setattr__(kind, name, value)
    for function in [each for each in gc.get_objects() if type(each) is FunctionType]:
        if function.__defaults__ or function.__kwdefaults__:
            _replace_defaults(function, new)
