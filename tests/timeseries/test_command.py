import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mddfast as mf
from mddfast._cli import main

VAR = "var data.csv --columns c a b"
TAR = "tar data.csv --column y --lags 1"


@pytest.fixture
def data(series, exog, switching, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = series.join(exog).assign(y=switching[:240], block=np.arange(240) // 6)
    frame.to_timestamp().rename_axis("date").to_csv("data.csv")
    return frame


@pytest.fixture
def run(capsys, data):
    def command(line, status=0):
        assert main(line.split()) == status
        return capsys.readouterr()

    return command


def test_a_var_reports_every_step_in_json(run, series):
    flags = "--lags BIC --max-order 4 --whiten --roots --irf 3 --cumulative --fevd 2 --forecast 2"
    output = run(f"{VAR} {flags} --alpha 0.1 --json")
    record, fit = json.loads(output.out), mf.VAR(series, 2, standardize="whiten").fit()
    assert "BIC chooses 2 lags" in output.err
    assert_allclose(record["lag_order"]["ics"]["aic"], mf.VAR.select_order(series, 4).ics["aic"])
    assert_allclose(record["roots"]["modulus"], np.abs(fit.roots))
    assert_allclose(record["irf"]["lower"], fit.irf(3, cumulative=True, alpha=0.1).lower)
    assert_allclose(record["fevd"]["values"], fit.fevd(2).values)
    assert_allclose(record["forecast"]["upper"], fit.forecast_interval(2, 0.1)[2])
    assert record["forecast"]["periods"] == ["2020-01-01", "2020-04-01"]


def test_tables_and_figures_are_saved(run, series):
    flags = "--irf 2 --plain-shocks --save-irf i.csv --fevd 2 --save-fevd f.tex --roots"
    output = run(f"{VAR} --lags 1 {flags} --save-fevd f.svg --forecast 2 --save-forecast p.md")
    for title in ("Roots", "Impulse responses", "variance decomposition", "Forecasts"):
        assert title in output.out
    irf = mf.VAR(series, 1).fit().irf(2, orthogonal=False)
    assert_allclose(pd.read_csv("i.csv")["stderr"], irf.stderr.ravel())
    for name, mark in (("f.tex", "tabular"), ("f.svg", "<svg"), ("p.md", "2020-04-01")):
        assert mark in Path(name).read_text("utf-8")


def test_future_exog_is_read_from_the_last_rows(run, data, series, exog):
    data.iloc[-3:, :3] = np.nan
    data.to_timestamp().rename_axis("date").to_csv("data.csv")
    flags = "--lags 1 --exog oil tax --cov-type cluster --groups block --json"
    record = json.loads(run(f"{VAR} {flags} --forecast 2").out)
    fit = mf.VAR(series[:-3], 1, exog=exog[:-3]).fit()
    assert_allclose(record["forecast"]["forecast"], fit.forecast(2, exog=exog[-3:-1]))
    assert "End the file with 4 rows" in run(f"{VAR} {flags} --forecast 4", 2).err


def test_a_criterion_may_choose_no_lags(run):
    record = json.loads(run("var data.csv --columns oil tax --lags bic --json").out)
    assert (record["lag_order"]["lags"], record["names"]) == (0, ["oil:const", "tax:const"])


def test_a_tar_reports_every_step(run, data):
    flags = "--threshold estimate --delay 1,2 --linearity-test --draws 19 --seed 3 --forecast 3"
    record = json.loads(run(f"{TAR} {flags} --paths 500 --save-threshold t.png --json").out)
    fit = mf.TAR(data["y"], 1, threshold="estimate", delay=[1, 2]).fit()
    assert record["threshold"]["delay"] == fit.delay
    assert_allclose(record["threshold"]["value"], fit.threshold)
    assert_allclose(record["threshold"]["interval"], fit.threshold_interval())
    assert record["linearity_test"]["pvalue"] == 1 / 20
    assert_allclose(np.ravel(record["forecast"]["forecast"]), fit.forecast(3, paths=500, seed=3))
    assert Path("t.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{VAR} --lags best", "aic, bic or hqic"),
        (f"{VAR} --lags 2 --max-order 4", "used only with --lags aic"),
        (f"{VAR} --lags bic --maxlags 4", "give --max-order"),
        (f"{VAR} --lags 1 --cumulative", "used only with --irf"),
        (f"{VAR} --lags 1 --forecast 0", "--forecast must be"),
        (f"{VAR} --lags 1 --irf 2 --alpha 95", "--alpha must"),
        (f"{VAR} --lags 1 --irf 2 --save-irf data.csv", "is the input file"),
        (f"{VAR} --lags 1 --irf 2 --save-irf x.csv --output ./x.csv", "two outputs"),
        (f"{VAR} --lags 1 --irf 2 --save-irf x.doc", "must end in"),
        (f"{VAR} --lags 1 --exog a", "both --columns and --exog"),
        (f"{VAR} --lags 1 --exog oil --forecast 1", "future values of 'oil'"),
        (f"{VAR} --lags 1 --forecast 1 --seed 1", "--seed is used only"),
        (f"{VAR} --lags 1 --fevd 2 --alpha 0.1", "--alpha is used only with --irf"),
        (f"{TAR} --alpha 0.1", "--alpha is used only with --forecast"),
        (f"{TAR} --trim 0.1", "--trim is used only with"),
        (f"{TAR} --threshold guess", "a number or estimate"),
        (f"{TAR} --delay 1;2", "a list like 1,2,3"),
        (f"{TAR} --paths 10", "used only with --forecast"),
        (f"{TAR} --save-threshold t.png", "--threshold estimate"),
    ],
)
def test_bad_requests_are_refused(run, line, message):
    assert message in run(line, status=2).err


@pytest.mark.filterwarnings("ignore:The first stage is weak")
def test_local_projections_take_the_place_of_the_responses(run, series):
    output = run(f"{VAR} --lags 2 --whiten --irf 2 --project a --instruments c --json")
    found = mf.local_projections(series, "a", periods=2, lags=2, instruments="c")
    record = json.loads(output.out)["irf"]
    assert_allclose(record["lower"], found.lower, rtol=1e-6)
    assert (record["series"], record["shock"]) == (["a", "b"], "a")
    for flags, needed in (("--project a", "--irf"), ("--irf 1 --instruments a", "--project")):
        assert needed in run(f"{VAR} --lags 1 {flags}", 2).err
