"""What programs can rely on. After a release, record it with ``python tests/released/surface.py > VERSION.json``."""

import argparse
import dataclasses
import enum
import importlib
import inspect
import json

PACKAGES = ("rkrylov", "orthogonalizers", "orthogonalizers.sketches", "problems")


def parameters(function):
    """Each as ``name kind``, with its default if that is a plain value, and with "optional" for any other."""
    described = []
    for p in inspect.signature(function).parameters.values():
        is_plain = isinstance(p.default, str | int | float | None)
        default = "required" if p.default is p.empty else repr(p.default) if is_plain else "optional"
        described.append(f"{p.name} {p.kind.name.lower()} {default}")
    return described


def members(name, value):
    yield name, parameters(value) if inspect.isfunction(value) else []
    if not inspect.isclass(value):
        return
    for field in dataclasses.fields(value) if dataclasses.is_dataclass(value) else ():
        yield f"{name}.{field.name}", []
    for attribute, member in inspect.getmembers(value):
        is_method = inspect.isfunction(member) and member.__module__.startswith(PACKAGES)
        is_data = isinstance(member, property | enum.Enum)
        if (is_method or is_data) and (attribute == "__init__" or not attribute.startswith("_")):
            yield f"{name}.{attribute}", parameters(member) if is_method else []


def names(*packages):
    found = {}
    for module in map(importlib.import_module, packages):
        for name in module.__all__:
            found |= members(f"{module.__name__}.{name}", getattr(module, name))
    return found


def flags():
    """Each flag of each command, and its choices."""
    from rkrylov.cli import COMMANDS

    found = {}
    for command, (module, _) in COMMANDS.items():
        parser = argparse.ArgumentParser()
        importlib.import_module(f"rkrylov.cli.{module}").add_arguments(parser)
        for action in parser._actions:
            found |= {f"{command} {flag}": list(action.choices or ()) for flag in action.option_strings}
    return found


if __name__ == "__main__":
    surface = {"names": names(*PACKAGES), "petsc": names("rkrylov.petsc"), "flags": flags()}
    tables = (",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in t.items()) for t in surface.values())
    print("{" + ",\n".join(f'"{title}": {{\n{table}}}' for title, table in zip(surface, tables, strict=True)) + "}")
