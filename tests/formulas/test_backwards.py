"""Lags warn of rows that are newest first, even where the times cannot be placed exactly."""

import numpy as np
import pandas as pd
import pytest

import mddfast as mf

MONTHS = pd.date_range("2000-01-01", periods=40, freq="MS")
DAYS = pd.bdate_range("2020-01-02", periods=40)
LABELS = {
    "quarters": [f"Q{k % 4 + 1} {2000 + k // 4}" for k in range(40)],
    "financial years": [f"FY{1980 + k}" for k in range(40)],
    "weeks": [f"2020-W{k + 1:02}" for k in range(40)],
    **{form: MONTHS.strftime(form) for form in ("%Y%b", "%b-%y")},
    **{form: DAYS.strftime(form) for form in ("%m/%d/%y", "%d/%m/%y", "%m/%d/%Y %H:%M")},
}


def assert_warns_only_if_reversed(frame):
    mf.LinearModel.from_formula("y ~ lag(y)", frame)
    with pytest.warns(mf.DataWarning, match="runs backwards"):
        mf.LinearModel.from_formula("y ~ lag(y)", frame[::-1])


@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
def test_text_in_any_spelling(rng, labels):
    frame = pd.DataFrame({"y": rng.normal(size=40), "date": labels})
    assert_warns_only_if_reversed(frame)
    assert_warns_only_if_reversed(frame.set_index("date").rename_axis(None))


@pytest.mark.parametrize("name", ["Fiscal Year", "survey_year", "t", "period", "date"])
def test_a_column_of_numbers_with_a_name_for_time(rng, name):
    assert_warns_only_if_reversed(pd.DataFrame({"y": rng.normal(size=40), name: np.arange(40)}))
