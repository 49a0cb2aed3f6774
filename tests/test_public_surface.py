"""Each line of public_surface.txt is a promise. Adding to the surface breaks none.

To promise what has been added: python -m tests.test_public_surface > tests/public_surface.txt
"""

import dataclasses
import inspect
from pathlib import Path

from typer.main import get_command

import missions
import planning
import volary
from missions.cli import app
from missions.files.catalogue import built_in_missions

PROTOCOLS = ("__call__", "__enter__", "__exit__", "__getitem__", "__iter__", "__len__")


def signature_lines(name, function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    yield f"{name}({', '.join(p.name for p in named if p.default is p.empty)})"
    for place, each in enumerate(parameters, 1):
        if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD):
            yield f"{name}: argument {place} is {each.name}"
        if each not in named or each.default is not each.empty:
            yield f"{name}: takes {each.replace(annotation=each.empty)}"


def class_lines(name, public):
    yield name
    for base in public.__mro__[1:-1]:
        yield f"{name}: is a {base.__name__}"
    for field in dataclasses.fields(public) if dataclasses.is_dataclass(public) else ():
        yield f"{name}.{field.name}"
    for key, member in inspect.getmembers(public):
        if (key in PROTOCOLS or key[0] != "_") and not hasattr(Exception(), key):
            if inspect.isfunction(member) or inspect.ismethod(member):
                yield from signature_lines(f"{name}.{key}", member)
            else:
                yield f"{name}.{key}"


def command_lines(name, command):
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    options = [each for each in command.params if each not in arguments]
    needed = ["ARGUMENT" for each in arguments if each.required]
    yield " ".join([name, *needed, *(each.opts[0] for each in options if each.required)])
    for place in range(len(arguments)):
        yield f"{name}: takes argument {place + 1}"
    for option in options:
        value = "" if option.is_flag else " VALUE..." if option.multiple else " VALUE"
        for flag in (*option.opts, *option.secondary_opts):
            yield f"{name}: takes {flag}{value}"


def surface():
    for package in (missions, planning):
        for key in package.__all__:
            public = getattr(package, key)
            lines = class_lines if inspect.isclass(public) else signature_lines
            yield from lines(f"{package.__name__}.{key}", public)
    for key in volary.__all__:  # test_package.py shows that they are the same objects
        yield f"volary.{key}"
    yield from command_lines("volary", get_command(app))
    for name, command in sorted(get_command(app).commands.items()):
        yield from command_lines(f"volary {name}", command)
    for name in built_in_missions():
        yield f"mission {name}"


def test_nothing_public_is_removed_or_renamed():
    promised = Path(__file__).with_name("public_surface.txt").read_text().splitlines()
    assert promised
    assert sorted(set(promised) - set(surface())) == []


if __name__ == "__main__":
    print(*dict.fromkeys(surface()), sep="\n")
