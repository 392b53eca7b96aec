"""Finding where a program keeps a function: in a module, in a class, or as a default argument."""

import gc
import sys
from collections.abc import Callable, Container, Iterator, Mapping
from contextlib import suppress
from types import FunctionType, ModuleType
from typing import Any

Replacements = Mapping[int, Callable[..., Any]]  # by the id of what they replace

_OWN_ATTRIBUTES = ("__wrapped__", "original", "stand_in")  # under which the patch itself holds the functions
_OUR_MODULES = ("rkrylov.", "orthogonalizers.", "problems.benchmark.", "problems.paper.")


def is_ours(module_name: Any) -> bool:
    return isinstance(module_name, str) and module_name.startswith(_OUR_MODULES)


def _classes() -> Iterator[type]:
    """Yield all classes that are alive, also those that no module names."""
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


def _is_held_elsewhere(functions: list[Any], namespaces: set[int]) -> bool:
    """Whether a class or a default argument may have one. The collector tells sooner than a search of those would."""
    wanted = set(map(id, functions))
    for holder in gc.get_referrers(*functions):
        if type(holder) is dict and id(holder) not in namespaces:
            names = [name for name, value in list(holder.items()) if id(value) in wanted]
            if any(isinstance(name, str) and name not in _OWN_ATTRIBUTES for name in names):
                return True
        elif type(holder) is staticmethod or (type(holder) is tuple and len(holder) != len(functions)):
            return True
    return gc.get_freeze_count() > 0  # it does not look at those


def replace_everywhere(pairs: list[list[Any]], spared: Container[str]) -> None:
    """Each first function by its second, but not in our own modules and the `spared` ones.

    The pairs are lists, since tuples would look like default arguments.
    """
    new = {id(old): replacement for old, replacement in pairs}
    namespaces = set()
    for module_name, module in list(sys.modules.items()):
        if issubclass(type(module), ModuleType):
            namespace = ModuleType.__getattribute__(module, "__dict__")
            namespaces.add(id(namespace))
            is_spared = is_ours(module_name) or module_name in spared
            if not (is_spared or new.keys().isdisjoint(map(id, list(namespace.values())))):
                namespace.update(_changes(namespace, new))
    if not _is_held_elsewhere([old for old, _ in pairs], namespaces):
        return
    for kind in _classes():
        for name, value in _changes(type.__dict__["__dict__"].__get__(kind), new).items():
            with suppress(TypeError):  # a class of an extension module may be immutable
                type.__setattr__(kind, name, value)
    for function in [each for each in gc.get_objects() if type(each) is FunctionType]:
        if function.__defaults__ or function.__kwdefaults__:
            _replace_defaults(function, new)
