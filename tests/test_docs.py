"""Runs the examples, and the `python` and `console` blocks of each page in an empty folder."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from mddfast._common.refusals import REFUSALS

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda p: p.name
)
def test_the_code_on_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    names = {"__name__": "__main__"}
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        for command in re.findall(r"^\$ (.*)", code, re.MULTILINE):
            subprocess.run(command, shell=True, check=True)


def refusal_rows():
    def names(features):
        return ", ".join(name if " " in name else f"`{name}`" for name in features)

    return [
        f"| {names(these)} | {names(those)} | {reason[0].upper()}{reason[1:]}. |"
        for these, those, reason, _ in REFUSALS
    ]


def test_the_manual_prints_the_table_of_refusals():
    page = (ROOT / "docs" / "input.md").read_text("utf-8")
    table = page.partition("| This | With | Because |\n")[2].partition("\n\n")[0]
    rows = refusal_rows()
    assert table.splitlines()[1:] == rows, "The rows should be:\n" + "\n".join(rows)


# Each recipe, and the parameter of its Anderson–Rubin set.
RECIPES = {
    "euler_equation.py": "gamma",
    "phillips_curve.py": "next_infl",
    "garch.py": None,
    "short_rate.py": None,
    "discount_factor.py": None,
    "dynamic_panel.py": None,
}


@pytest.mark.parametrize(
    "example", sorted({path.name for path in ROOT.glob("examples/*.py")} - {*RECIPES})
)
def test_an_example_fits_its_model(example, capsys):
    assert runpy.run_path(str(ROOT / "examples" / example))["results"].converged
    assert "fitted by MDD" in capsys.readouterr().out


@pytest.mark.parametrize(("recipe", "parameter"), RECIPES.items())
def test_a_recipe_agrees_with_the_usual_tool(recipe, parameter):
    names = runpy.run_path(str(ROOT / "examples" / recipe))
    assert names["results"].converged
    ours, our_errors, theirs, their_errors = (column for _, column in names["table"].items())
    assert (abs(ours - theirs) < 2 * their_errors).all()
    assert (our_errors / their_errors).between(1 / 3, 3).all()
    if parameter:
        [(low, high)] = names["confidence_set"]
        assert low < theirs[parameter] < high
    if recipe == "euler_equation.py":
        assert names["set_given_both"] == []
