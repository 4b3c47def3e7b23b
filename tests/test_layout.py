"""What docs/contributing.md says of the tree."""

import ast
import graphlib
import re
from pathlib import Path

import mddfast as mf

ROOT = Path(__file__).parents[1]


def rooms():
    """The folders in the guide's table, from the top down."""
    guide = (ROOT / "docs" / "contributing.md").read_text(encoding="utf-8")
    table = guide.partition("| In `mddfast/` | Job |")[2].partition("\n\n")[0]
    return re.findall(r"`(\w+)`", " ".join(re.findall(r"^\|[^|]*", table, re.MULTILINE)))


def imported_rooms(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("mddfast."):
            yield node.module.split(".")[1]


def test_imports_point_down_the_list():
    package, order = Path(mf.__file__).parent, rooms()
    assert set(order) == {path.parent.name for path in package.glob("*/__init__.py")}
    upward = [
        (path.name, other)
        for level, room in enumerate(order)
        for path in (package / room).rglob("*.py")
        for other in imported_rooms(path)
        if other in order[:level]
    ]
    assert upward == []


def test_no_modules_import_each_other():
    """Imports inside functions and for type checking count too."""
    package = Path(mf.__file__).parent
    paths = {
        ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): path
        for path in package.rglob("*.py")
    }

    def imported(path):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, path
                for alias in node.names:
                    yield one if (one := f"{node.module}.{alias.name}") in paths else node.module

    graph = {name: {*imported(path)} & {*paths} for name, path in paths.items()}
    assert {*graphlib.TopologicalSorter(graph).static_order()} == {*paths}


def test_the_version_is_the_same_everywhere():
    assert f"version: '{mf.__version__}'" in (ROOT / "meson.build").read_text(encoding="utf-8")
    assert f"\nversion: {mf.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
