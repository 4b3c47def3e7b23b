"""The table in docs/method.md names functions that exist."""

import importlib
import re
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs" / "method.md"


def test_every_formula_has_its_function():
    section = PAGE.read_text("utf-8").partition("## Where each formula is computed")[2]
    rows = re.findall(r"^\|.*", section, re.MULTILINE)[2:]
    assert rows
    for row in rows:
        path, name = re.search(r"`([\w.]+)\.(\w+)` \|$", row).groups()
        module = importlib.import_module(f"mddfast.{path}")
        assert getattr(module, name).__module__ == module.__name__, row
