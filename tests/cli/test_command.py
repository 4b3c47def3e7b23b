import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mddfast as mf
from mddfast._cli import main


@pytest.fixture
def prices(rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    walks = 1500 * np.exp(0.01 * rng.normal(size=(200, 2)).cumsum(axis=0))
    days = pd.date_range("2020-01-01", periods=200, name="Date")
    frame = pd.DataFrame(walks.round(2), days, ["Open", "Adj Close"])
    frame["firm"] = [f"f{k % 40}" for k in range(200)]
    frame.to_csv("p.csv")
    return frame


@pytest.fixture
def run(capsys):
    def command(*arguments, status=0):
        assert main(arguments) == status
        return capsys.readouterr()

    return command


def assert_reports(output, fit):
    record = json.loads(output.out)
    assert (record["names"], record["nobs"]) == (fit.param_names, fit.nobs)
    assert_allclose([record["params"], record["bse"]], [fit.params, fit.bse], rtol=1e-9)
    return record


VAR = ("--columns", "open", "Adj Close", "--lags", "2", "--transform", "log-return", "--json")


def var_of(prices):
    return mf.VAR(np.log(prices.iloc[:, :2]).diff()[1:], 2, missing="drop")


def test_an_optimal_fit_comes_with_its_hausman_test(run, prices):
    fit = var_of(prices).fit("optimal")
    record = assert_reports(run("var", "p.csv", *VAR, "--method", "optimal"), fit)
    assert record["hausman_test"]["pvalue"] == pytest.approx(fit.hausman_test().pvalue)


def test_fit(run, prices):
    formula, given = "log(Open) ~ lag(log(`Adj Close`), 1)", "lag(Open) + lag(`Adj Close`)"
    flags = "--cov-type", "cluster", "--groups", "firm", "--spec-test", "--draws", "19", "--json"
    output = run("fit", "p.csv", formula, "--given", given, *flags)
    fit = mf.LinearModel.from_formula(formula, prices, given).fit(cov_type="cluster", groups="firm")
    assert assert_reports(output, fit)["spec_test"]["pvalue"] == fit.spec_test(19, 0).pvalue
    assert "drop 1 of the rows" in output.err


@pytest.mark.filterwarnings("ignore::mddfast.BiasWarning")  # few rows for two regimes
def test_var_and_tar(run, prices):
    output = run("var", "p.csv", *VAR, "--method", "DL", "--cov-type", "hac")
    assert_reports(output, var_of(prices).fit("dl", cov_type="HAC"))
    flags = "--column Open --lags 1 --given-lags 3 --transform log-return --scale 100 --json"
    fit = mf.TAR(100 * np.log(prices["Open"]).diff()[1:], 1, given_lags=3).fit(engine="sliced")
    assert_reports(run("tar", "p.csv", *flags.split(), "--engine", "sliced"), fit)


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("q.csv", lambda f, n: f[::-1].to_csv(n, sep=";", decimal=",", encoding="utf-16")),
        ("q.tsv", lambda f, n: f.to_csv(n, sep="\t", date_format="%d %b %Y")),
        ("q.xlsx", lambda f, n: f.to_excel(n, startrow=2)),
        ("q.parquet", lambda f, n: f.to_parquet(n)),
    ],
)
def test_other_files_give_the_same_estimates(run, prices, name, save):
    save(prices, name)
    assert_reports(run("var", name, *VAR), var_of(prices).fit())


def test_standard_input_and_a_gap(run, prices, monkeypatch):
    prices.iloc[50, 0] = np.nan
    text = prices.to_csv(na_rep="#N/A").encode()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text)))
    assert assert_reports(run("var", "-", *VAR), var_of(prices).fit())["dropped"] == 4


def test_tables_and_plots_are_written(run, prices, tmp_path):
    output = run("var", "p.csv", *VAR[:-1], "--output", "t.tex", "--plot", "f.png", "--spec-test")
    assert "VAR(2), fitted by MDD" in output.out
    assert "Specification test" in output.out
    table = (tmp_path / "t.tex").read_text()
    assert all(part in table for part in ("\\toprule", "are log returns", "Specification test"))
    assert (tmp_path / "f.png").read_bytes().startswith(b"\x89PNG")


def test_conditioning_terms_add_up_over_flags(run, prices):
    output = run(
        "fit",
        "p.csv",
        "Open ~ lag(Open)",
        "--given",
        "lag(Open)",
        "--given",
        "lag(Open, 2)",
        "--json",
    )
    model = mf.LinearModel.from_formula("Open ~ lag(Open)", prices, "lag(Open) + lag(Open, 2)")
    assert_reports(output, model.fit())


@pytest.mark.parametrize("top", ["3", "3+"])
def test_categories_keep_their_spelling(run, prices, top):
    prices["kids"] = ["1", "2", top, None] * 50
    prices.to_csv("p.csv")
    output = run("fit", "p.csv", "Open ~ C(kids)", "--json")
    assert_reports(output, mf.LinearModel.from_formula("Open ~ C(kids)", prices).fit())


def test_prices_without_the_transform_get_a_note(run, prices):
    assert "'Open' moves like a random walk" in run("var", "p.csv", *VAR[:5]).err
    assert run("var", "p.csv", *VAR).err == ""


def test_a_negative_threshold_with_an_exponent(run, prices):
    flags = "--column Open --lags 1 --transform log-return --threshold -1e-3 --json"
    fit = mf.TAR(np.log(prices["Open"]).diff()[1:], 1, threshold=-0.001).fit()
    assert_reports(run("tar", "p.csv", *flags.split()), fit)


def test_a_failed_write_leaves_the_old_file(run, prices, tmp_path, monkeypatch):
    def half_written(_, path):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", half_written)
    (tmp_path / "f.png").write_text("old")
    assert "No space" in run("var", "p.csv", *VAR, "--plot", "f.png", status=2).err
    assert (tmp_path / "f.png").read_text() == "old"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["f.png", "p.csv"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["var", "none.csv", *VAR], "none.csv"),
        (["fit", "p.csv", "Opne ~ firm"], "Did you mean 'Open'"),
        (["fit", "p.csv", "Open ~ ("], "formula"),
        (["fit", "p.csv", "Open ~ Date"], "dates"),
        (["fit", "p.csv", "Open ~ nope(Open)"], "nope"),
        (["var", "p.csv", "--columns", "firm", "--lags", "1"], "line 2"),
        (["var", "p.csv", "--columns", "Open", "--lags", "-1"], "--lags must be"),
        (["var", "p.csv", "--columns", "Open"], "--lags"),
        (["var", "p.csv", *VAR, "--maxlags", "2"], "--cov-type HAC"),
        (["var", "p.csv", *VAR, "--output", "./p.csv"], "is the input file"),
        (["var", "p.csv", *VAR, "--plot", "no/f.png"], "cannot be written"),
        (["fit", "p.csv", "Open ~  + firm"], "single quotes"),
        (["fit", "p.csv", "Open ~ Adj Close"], "write `Adj Close`"),
        (["var", "p.csv", "--columns", "Adj", "Close", "--lags", "1"], 'as in "Adj Close"'),
        (["var", "p.csv", "--columns", "Open,firm", "--lags", "1"], "not commas"),
        (["var", "p.csv", *VAR, "--cov_type", "HAC"], "hyphens, as in --cov-type."),
        (["var", "p.csv", *VAR, "--cov-type", "cluster"], "needs --groups"),
        (["simulate", "--dgp", "17"], "from 1 to 16"),
        ([], "COMMAND"),
    ],
)
def test_bad_input_gives_one_message(run, prices, arguments, message):
    output = run(*arguments, status=2)
    assert (output.out, output.err.count("error:")) == ("", 1)
    assert message in output.err


@pytest.mark.parametrize(("module", "extra"), [("pandas", "data"), ("matplotlib", "plot")])
def test_a_missing_extra_names_its_command(run, prices, monkeypatch, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    message = run("var", "p.csv", *VAR, "--plot", "f.png", status=2).err
    assert f'pip install "mddfast[{extra}]"' in message


def test_simulate_info_and_version(run):
    output = run("simulate", "--dgp", "1", "--n", "50", "--reps", "5", "--json")
    assert [record["method"] for record in json.loads(output.out)["records"]] == ["mdd", "dl"]
    assert json.loads(run("info", "--json").out).items() >= mf.backend.info().items()
    assert run("--version").out == f"mddfast {mf.__version__}\n"


@pytest.mark.parametrize("command", ["fit", "simulate"])
def test_help_shows_an_example_without_heavy_imports(command, tmp_path):
    arguments = [sys.executable, "-X", "importtime", "-m", "mddfast", command, "--help"]
    done = subprocess.run(arguments, capture_output=True, text=True, check=True, cwd=tmp_path)
    assert f"example:\n  mddfast {command}" in done.stdout
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "numpy" in imported
    assert not imported & {"pandas", "scipy", "matplotlib", "formulaic", "pyarrow", "dask"}
