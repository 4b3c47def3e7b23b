"""A message names the flags of the subcommand in use, and each can be typed as it stands."""

import ast
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mddfast as mf
from mddfast._cli import main
from mddfast._cli.messages import as_flag, say
from mddfast._cli.parser import build_parser
from mddfast._common.errors import warn
from mddfast._common.notices import Option, option
from mddfast._operators.methods import METHODS

COMMANDS = build_parser()._subparsers._group_actions[0].choices
REQUIRED = {
    "fit": ["f.csv", "y ~ x"],
    "var": ["f.csv", "--columns", "y", "--lags", "1"],
    "tar": ["f.csv", "--column", "y", "--lags", "1"],
    "simulate": [],
}


@pytest.fixture
def counts(rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = pd.DataFrame(rng.normal(size=(300, 2)) * [1, 3], columns=["a", "b"])
    frame["y"] = rng.poisson(np.exp(1 + 0.3 * frame["a"]))
    frame.to_csv("f.csv", index=False)
    return frame


@pytest.mark.parametrize(
    ("command", "mention", "spelling"),
    [
        ("fit", Option("cov_type"), "--cov-type"),
        ("fit", Option("cov_type", "CR3"), "--cov-type CR3"),
        ("fit", Option("standardize"), "--standardize"),
        ("fit", Option("standardize", True), "--standardize"),
        ("fit", Option("standardize", "whiten"), "--whiten"),
        ("fit", Option("standardize", False), "--no-standardize"),
        ("fit", Option("gaps", False), "--no-gaps"),
        ("fit", Option("absorb", "firm + year"), "--absorb 'firm + year'"),
        ("fit", Option("panel", ("the firm", "year")), "--panel 'the firm' year"),
        ("fit", Option("panel=(unit, time)"), "--panel UNIT TIME"),
        ("fit", Option("header_line="), "--header-line"),
        ("fit", Option("quantile", 0.25), "--quantile 0.25"),
        ("var", Option("missing", [-9.5, "-x"]), "--missing -9.5 --missing=-x"),
        ("tar", Option("threshold", "estimate"), "--threshold estimate"),
        ("simulate", Option("dgps"), "--dgp"),
        ("simulate", Option("dgp", 3), "--dgp 3"),
        # No flag of the subcommand says these.
        ("var", Option("absorb", "firm"), 'absorb="firm"'),
        ("simulate", Option("method"), "method"),
        ("fit", Option("missing", "drop"), 'missing="drop"'),
        ("fit", Option("gaps", True), "gaps=True"),
        ("fit", Option("cov_type", "HC9"), 'cov_type="HC9"'),
        ("fit", Option("groups", None), "groups=None"),
        ("fit", Option("maxlags", 0.5), "maxlags=0.5"),
        ("fit", Option("panel", "firm"), 'panel="firm"'),
        ("tar", Option("delay", [1, 2]), "delay=[1, 2]"),
    ],
)
def test_an_option_is_spelled_for_the_subcommand(command, mention, spelling):
    assert as_flag(COMMANDS[command], mention) == spelling


def source_nodes(folder):
    for path in (Path(mf.__file__).parent / folder).rglob("*.py"):
        yield from ast.walk(ast.parse(path.read_text("utf-8")))


def test_every_value_that_a_message_advises_is_accepted():
    mentions = {Option("method", name) for name in METHODS} | {
        Option(*(argument.value for argument in node.args))
        for node in source_nodes(".")
        if isinstance(node, ast.Call)
        and getattr(node.func, "id", None) == "option"
        and [type(argument) for argument in node.args] == [ast.Constant] * 2
    }
    # Only a MomentModel takes the jackknife, and the command fits none.
    for mention in mentions - {Option("method", "jackknife")}:
        flags = {command: as_flag(COMMANDS[command], mention) for command in REQUIRED}
        flags = {command: text for command, text in flags.items() if text.startswith("--")}
        for command, text in flags.items():
            parsed = COMMANDS[command].parse_args([*REQUIRED[command], *shlex.split(text)])
            assert str(np.ravel(getattr(parsed, mention.name))[-1]) == str(mention.value)
        if mention.name in ("method", "cov_type", "engine", "standardize"):
            assert "fit" in flags, mention


def test_the_commands_own_messages_name_flags_that_exist():
    texts = [node.value for node in source_nodes("_cli") if isinstance(node, ast.Constant)]
    named = {flag for text in texts for flag in re.findall(r"--\w[\w-]*\w(?![\w-])", str(text))}
    known = {flag for parser in COMMANDS.values() for flag in parser._option_string_actions}
    assert named - known == {"--version"}


@pytest.mark.parametrize("asked", [[], ["--whiten"]])
def test_following_the_advice_not_to_whiten_gives_the_fit(counts, capsys, asked):
    line = ["fit", "f.csv", "y ~ a + b", "--link", "log", "--method", "dl", "--json", *asked]
    assert main(line) == 2
    advice = re.search(r"Pass (--.*)\.", capsys.readouterr().err)[1]
    assert main([*line, *shlex.split(advice)]) == 0
    fit = mf.IndexModel.from_formula("y ~ a + b", counts, standardize=False).fit("dl")
    assert_allclose(json.loads(capsys.readouterr().out)["params"], fit.params, rtol=1e-7)


@pytest.mark.parametrize("flags", [["--whiten", "--standardize"], ["--standardize", "--whiten"]])
def test_whitening_includes_standardizing(counts, capsys, flags):
    assert main(["fit", "f.csv", "y ~ a + b", "--json", *flags]) == 0
    fit = mf.LinearModel.from_formula("y ~ a + b", counts, standardize="whiten").fit()
    assert_allclose(json.loads(capsys.readouterr().out)["params"], fit.params, rtol=1e-9)


def test_warnings_and_errors_are_spelled_and_their_words_left_alone(counts, capsys, monkeypatch):
    message = "Column seed=3 needs " + option("cov_type", "HAC") + "."

    def fit(*_, **__):
        warn(message)
        raise ValueError(message)

    monkeypatch.setattr(mf.LinearModel, "fit", fit)
    assert main(["fit", "f.csv", "y ~ a"]) == 2
    say(COMMANDS["fit"], "note", message)
    assert capsys.readouterr().err.splitlines() == [
        f"{kind}: Column seed=3 needs --cov-type HAC." for kind in ("warning", "error", "note")
    ]
