import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mddfast as mf
from mddfast._cli import main


@pytest.fixture
def data(rng, tmp_path, monkeypatch):
    """A shuffled panel, saved as p.csv in the current folder."""
    firm, year = np.divmod(np.arange(1600), 40)
    z, v, e = rng.normal(size=(3, 1600)) + rng.normal(size=(3, 40))[:, year]
    frame = pd.DataFrame({"firm": [f"f{k}" for k in firm], "year": 1980 + year, "z": z, "d": z + v})
    frame = frame.assign(y=z + 2 * v + e + firm, w=rng.uniform(1, 2, 1600))
    monkeypatch.chdir(tmp_path)
    frame.sample(frac=1, random_state=0).to_csv("p.csv", index=False)
    return pd.read_csv("p.csv")


def record(capsys, formula, flags):
    assert main(["fit", "p.csv", formula, *flags.split(), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_a_weighted_panel_with_two_way_clusters(data, capsys):
    flags = "--panel firm year --absorb firm --weights w --whiten --estimate 2*z"
    found = record(capsys, "y ~ z + lag(d)", f"{flags} --cov-type CR3 --groups firm --groups year")
    fit = mf.LinearModel.from_formula(
        "y ~ z + lag(d)",
        data,
        absorb="firm",
        weights="w",
        panel=("firm", "year"),
        standardize="whiten",
    ).fit(cov_type="CR3", groups=["firm", "year"])
    assert_allclose(found["params"], fit.params)
    assert_allclose(found["conf_int"], fit.conf_int())
    assert_allclose(found["estimates"]["bse"], [2 * fit.bse["z"]])


def test_brackets_fit_iv_with_its_tests(data, capsys):
    flags = "--panel firm year --absorb firm+year --draws 99 --seed 3 --first-stage"
    fit = mf.IV.from_formula("y ~ [d ~ z]", data, absorb="firm + year").fit(
        cov_type="cluster", groups="firm"
    )
    flags += " --cov-type cluster --groups firm --anderson-rubin"
    found = record(capsys, "y ~ [d ~ z]", flags)
    assert_allclose([found["params"], found["bse"]], [fit.params, fit.bse])
    assert_allclose(found["first_stage"]["d"]["f_statistic"], fit.first_stage()["d"].f_statistic)
    ((low, high),) = found["anderson_rubin_set"]
    assert_allclose([low, high], fit.conf_int().loc["d"], atol=fit.bse["d"])
    assert record(capsys, "y ~ [d ~ z]", f"{flags} -1")["anderson_rubin_test"]["pvalue"] == 0.01


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["y ~ d", "--first-stage"], "instruments in brackets"),
        (["y ~ [d ~ z]", "--given", "z"], "Leave out --given"),
        (["y ~ d", "--whiten", "--method", "dl"], "--method dl is not available with --whiten"),
        (["y ~ d", "--cov-type", "CR3"], "needs --groups"),
    ],
)
def test_flags_that_conflict_are_refused(data, capsys, words, message):
    assert main(["fit", "p.csv", *words, "--panel", "firm", "year"]) == 2
    assert message in capsys.readouterr().err
