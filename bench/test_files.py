"""Loading files with `read_data`, beside pandas."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mddfast as mf
from mddfast._files.values import cells

ROWS = 1_000_000
PRICES = ["Open", "High", "Low", "Close", "Adj Close"]

pytestmark = pytest.mark.filterwarnings("ignore::mddfast.DataWarning")


def prices(rows):
    walks = np.random.default_rng(0).normal(scale=1e-3, size=(rows, len(PRICES))).cumsum(axis=0)
    minutes = pd.date_range("2020-01-01", periods=rows, freq="min", name="Date")
    return pd.DataFrame(np.round(100 * np.exp(walks), 6), minutes, PRICES)


def load(path, **options):
    cells.decimal_marks.cache_clear()  # as a new process would start
    cells.kind_of.cache_clear()
    return mf.read_data(path, **options)


@pytest.mark.parametrize("order", ["oldest first", "newest first"])
def test_million_row_csv(race, tmp_path, order):
    frame, path = prices(ROWS), tmp_path / "prices.csv"
    (frame if order == "oldest first" else frame[::-1]).to_csv(path)
    race(
        f"Load a CSV of a million rows, {order}",
        ours=lambda: load(path),
        peers={
            "pandas.read_csv": lambda: pd.read_csv(path),
            "with parse_dates": lambda: pd.read_csv(path, index_col=0, parse_dates=True),
        },
        rounds=9,
    )
    assert_allclose(load(path), frame, rtol=1e-14)


def test_million_row_panel(race, tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "panel.csv"
    frame = pd.DataFrame({"firm": np.arange(ROWS) // 10, "year": 2000 + np.arange(ROWS) % 10})
    frame["region"] = rng.choice(["north", "south", "east", "west"], ROWS)
    frame["staff"] = rng.integers(1, 500, ROWS)
    frame[["y", "x"]] = rng.normal(size=(ROWS, 2)).round(6)
    frame.to_csv(path, index=False)
    race(
        "Load a CSV of a million rows, a panel with text",
        ours=lambda: load(path, panel=("firm", "year")),
        peers={"pandas.read_csv": lambda: pd.read_csv(path)},
    )
    assert load(path, panel=("firm", "year")).astype(frame.dtypes).equals(frame)


def test_workbook(race, tmp_path):
    frame, path = prices(50_000), tmp_path / "prices.xlsx"
    frame.to_excel(path)
    race(
        "Load a workbook of 50,000 rows",
        ours=lambda: load(path),
        peers={"pandas.read_excel, calamine": lambda: pd.read_excel(path, engine="calamine")},
        rounds=3,
    )
    assert_allclose(load(path), frame, rtol=1e-14)
