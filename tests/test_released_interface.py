"""A program written against a release keeps working: names, arguments, defaults and flags."""

import inspect
import pkgutil
from pathlib import Path

import pytest

from mddfast._cli.parser import build_parser

LINES = (Path(__file__).parent / "released_interface.txt").read_text("utf-8").splitlines()


@pytest.mark.parametrize("line", [line for line in LINES if line.startswith("mddfast")])
def test_a_name_keeps_its_signature(line):
    path, bracket, arguments = line.partition("(")
    owner, _, name = path.rpartition(".")
    owner = pkgutil.resolve_name(owner)
    assert hasattr(owner, name) or any(name in inspect.get_annotations(c) for c in owner.__mro__)
    if not bracket:
        return
    released = inspect.signature(eval(f"lambda {arguments[:-1]}: None")).parameters
    current = dict(inspect.signature(getattr(owner, name)).parameters)
    current.pop("self", None)
    positional = [p.name for p in released.values() if p.kind is not p.KEYWORD_ONLY]
    assert list(current)[: len(positional)] == positional
    for old in released.values():
        new = current.pop(old.name)
        assert new.kind in (old.kind, old.POSITIONAL_OR_KEYWORD)
        assert old.default is old.empty or new.default == old.default
    assert all(added.default is not added.empty for added in current.values())


@pytest.mark.parametrize("line", [line for line in LINES if line.startswith("class")])
def test_a_class_keeps_its_base(line):
    _, child, base = line.split()
    assert issubclass(pkgutil.resolve_name(child), pkgutil.resolve_name(base))


def test_the_command_keeps_its_flags_and_their_choices():
    parser = build_parser()
    commands = {"mddfast": parser, **parser._subparsers._group_actions[0].choices}
    for _, command, flag, *choices in (line.split() for line in LINES if line.startswith("$")):
        action = commands[command]._option_string_actions[flag]
        assert set(choices) <= set(action.choices or choices), (command, flag)
