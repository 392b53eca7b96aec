"""The rows that a benchmark will have: each method, with each value of the listed options that apply to it."""

import inspect
import itertools
import math
from dataclasses import replace
from typing import Any, NamedTuple

from orthogonalizers.block import METHODS, needs_sketch
from orthogonalizers.block.importing import bare_class, class_named, parse_call
from problems.benchmark.case import LISTED, Contender, Settings
from problems.benchmark.contenders import RECURRENCES
from problems.benchmark.records import Record
from problems.benchmark.style import own_look


class Entry(NamedTuple):
    """One method with one value of each option."""

    prepare: Contender
    settings: Settings
    facts: Record  # what its rows say before it has run


def _for_json(value: Any) -> Any:
    is_number = isinstance(value, int | float) and abs(value) < math.inf
    return value if is_number or isinstance(value, str) else repr(value)


def _arguments(method: str) -> Record:
    """Return an orthogonalizer's arguments by name, with the defaults of those that are not given."""
    call = parse_call(method)
    signature = inspect.signature(bare_class(call.name))
    bound = signature.bind(*call.args, **call.keywords)
    bound.apply_defaults()
    arguments: Record = {}
    for name, value in bound.arguments.items():
        kind = signature.parameters[name].kind
        if kind is inspect.Parameter.VAR_KEYWORD:
            arguments |= value
        elif kind is not inspect.Parameter.VAR_POSITIONAL or value:
            arguments[name] = value
    return {name: _for_json(value) for name, value in arguments.items()}


def _described(method: str) -> tuple[Record, tuple[str, ...]]:
    """Return what a method's rows say of it, and which of the `LISTED` options apply to it."""
    name = parse_call(method).name
    if name in METHODS or ":" in name:
        kind = class_named(method)
        facts = {"arguments": _arguments(method), "look": own_look(kind)}
        return facts, LISTED if needs_sketch(kind()) else ("restart",)
    if name in RECURRENCES:
        return {}, ()
    return {}, LISTED if name == "auto" else ("restart",)


def entries_of(contenders: dict[str, Contender], settings: Settings) -> list[Entry]:
    entries = []
    for method, prepare in contenders.items():
        facts, options = _described(method)
        lists = {option: values for option in options if (values := getattr(settings, f"{option}_values"))}
        for values in itertools.product(*lists.values()):
            variant = dict(zip(lists, values, strict=True))
            own = replace(settings, **variant)
            restart = own.restart if "restart" in options else None
            known = {"method": method, "restart": restart, "variant": variant_name(variant), "options": variant}
            entries.append(Entry(prepare, own, facts | known))
    return entries


def variant_name(options: Record) -> str:
    """Word the values of the listed options, as in ``"restart 60, sketch srht"``."""
    return ", ".join(f"{option.replace('_', ' ')} {value}" for option, value in options.items())
