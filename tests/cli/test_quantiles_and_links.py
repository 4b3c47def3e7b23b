import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mddfast as mf
from mddfast._cli import main

from single_index import instrumented


@pytest.fixture
def data(rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = instrumented(rng).assign(count=rng.poisson(3, 400), w=rng.uniform(1, 2, 400))
    frame.to_csv("d.csv", index=False)
    return frame


def record(capsys, *arguments):
    assert main(["fit", "d.csv", *arguments, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_one_quantile_with_brackets_and_weights(data, capsys):
    formula = "y ~ w0 + [d ~ z]"
    found = record(capsys, formula, "--quantile", "0.3", "--weights", "w")
    fit = mf.QuantileModel.from_formula(formula, data, quantile=0.3, weights="w").fit()
    assert_allclose([found["params"], found["bse"]], [fit.params, fit.bse], rtol=1e-6)
    assert found["quantile"] == 0.3


def test_several_quantiles(data, capsys, tmp_path):
    flags = ["--quantile", "0.25", "0.75", "--plot", "q.svg", "--output", "q.csv", "--spec-test"]
    found = record(capsys, "y ~ d", *flags)["quantiles"]
    fits = [mf.QuantileModel.from_formula("y ~ d", data, quantile=q).fit() for q in (0.25, 0.75)]
    assert_allclose([one["params"] for one in found], [fit.params for fit in fits], rtol=1e-6)
    assert found[1]["spec_test"]["pvalue"] == fits[1].spec_test(seed=0).pvalue
    assert_allclose(pd.read_csv("q.csv").iloc[:, [1, 4]].T, [fit.params for fit in fits], rtol=1e-6)
    assert "pointwise" in (tmp_path / "q.svg").read_text("utf-8")


def test_link(data, capsys):
    found = record(capsys, "count ~ d", "--link", "log", "--given", "z")
    fit = mf.IndexModel.from_formula("count ~ d", data, "z").fit()
    assert_allclose(np.array([found["params"], found["bse"]]), [fit.params, fit.bse], rtol=1e-6)


def test_link_with_effects_and_an_offset(data, capsys):
    data["firm"] = np.arange(400) % 8
    data.to_csv("d.csv", index=False)
    found = record(capsys, "count ~ d", "--link", "log", "--absorb", "firm", "--offset", "w")
    fit = mf.IndexModel.from_formula("count ~ d", data, absorb="firm", offset="w").fit()
    assert_allclose([found["params"], found["bse"]], [fit.params, fit.bse], rtol=1e-6)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--quantile 0.5 --link log", "only one"),
        ("--quantile 50", "between 0 and 1"),
        ("--quantile 0.5 0.5", "different numbers"),
        ("--quantile 0.5 --absorb z", "C(firm)"),
        ("--offset w", "needs --link"),
        ("--quantile 0.2 0.5 --first-stage", "one --quantile"),
        ("--quantile 0.2 0.8 --estimate d", "one value"),
    ],
)
def test_flags_that_conflict_are_refused(data, capsys, flags, message):
    assert main(["fit", "d.csv", "y ~ d", *flags.split()]) != 0
    assert message in capsys.readouterr().err


def test_a_quantile_has_a_first_stage_and_a_set(data, capsys):
    flags = ["--quantile", "0.5", "--first-stage", "--anderson-rubin", "--draws", "19"]
    found = record(capsys, "y ~ [d ~ z]", *flags)
    fit = mf.QuantileModel.from_formula("y ~ [d ~ z]", data).fit()
    assert_allclose(found["anderson_rubin_set"], fit.anderson_rubin_set(draws=19, seed=0))
    assert found["first_stage"]["d"]["pvalue"] == 0.05


def test_marginal_effects(data, capsys):
    found = record(capsys, "count ~ d * w0", "--link", "log", "--marginal-effects")
    effects = mf.IndexModel.from_formula("count ~ d * w0", data).fit().marginal_effects()
    assert found["marginal_effects"]["names"] == ["d", "w0"]
    assert_allclose(found["marginal_effects"]["bse"], effects.bse, rtol=1e-6)
    assert main(["fit", "d.csv", "count ~ d", "--marginal-effects"])
    assert "--link" in capsys.readouterr().err
