"""The examples in the docstrings run, and everything that a user calls first has one."""

import doctest
import importlib
import inspect
from pathlib import Path

import pytest

import mddfast as mf
from mddfast import simulation

PACKAGE = Path(mf.__file__).parent
MODULES = [
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(PACKAGE.rglob("*.py"))
    if ">>>" in path.read_text("utf-8")
]


@pytest.mark.parametrize("name", MODULES)
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # With no globals, an example has to import all that it uses.
    found = doctest.testmod(importlib.import_module(name), globs={}, verbose=False)
    assert found.attempted
    assert not found.failed


def test_every_public_function_and_model_has_an_example():
    public = [getattr(one, name) for one in (mf, mf.backend, simulation) for name in one.__all__]
    returned = (mf.backend.MDDTerms, simulation.StudyResults, simulation.Sample)
    lacking = [
        one.__name__
        for one in public
        if inspect.isfunction(one) or (inspect.isclass(one) and not issubclass(one, Warning))
        if one not in returned and ">>>" not in one.__doc__
    ]
    assert lacking == []
