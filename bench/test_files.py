"""Loading a million-row CSV, beside a plain `pandas.read_csv`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mddfast._files import ReadOptions, read_table
from mddfast._files.values import cells

ROWS = 1_000_000
PRICES = ["Open", "High", "Low", "Close", "Adj Close"]


@pytest.mark.parametrize("order", ["oldest first", "newest first"])
def test_million_row_csv(race, tmp_path, order):
    walks = np.random.default_rng(0).normal(scale=1e-3, size=(ROWS, len(PRICES))).cumsum(axis=0)
    minutes = pd.date_range("2020-01-01", periods=ROWS, freq="min", name="Date")
    frame = pd.DataFrame(np.round(100 * np.exp(walks), 6), minutes, PRICES)
    path = tmp_path / "prices.csv"
    (frame if order == "oldest first" else frame[::-1]).to_csv(path)

    def load():
        cells.decimal_marks.cache_clear()  # as a new process would start
        cells.kind_of.cache_clear()
        table = read_table(str(path), ReadOptions(), lambda note: None)
        return [table.numbers(name) for name in PRICES]

    race(
        f"Load a CSV of a million rows, {order}",
        ours=load,
        peers={"pandas.read_csv": lambda: pd.read_csv(path)},
        rounds=7,
    )
    expected = pd.read_csv(path).sort_values("Date")
    assert_allclose(np.column_stack(load()), expected[PRICES], rtol=1e-14)
