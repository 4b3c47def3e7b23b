"""Parquet and Stata files keep the types of their columns."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose

import mddfast as mf

CODES = ["1.1", "1.10", "01", "NA", "1", None]
DAYS = pd.date_range("2020-03-01", periods=6)


def stata(frame):
    frame.fillna("").to_stata(file := io.BytesIO(), write_index=False)
    return file.getvalue()


@pytest.mark.parametrize("save", [pd.DataFrame.to_parquet, stata])
def test_text_stays_text_unless_a_decimal_mark_is_given(read_frame, notes, save):
    content = save(pd.DataFrame({"code": CODES, "x": np.arange(6.0)}))
    assert read_frame(content)["code"].dropna().tolist() == CODES[:5]
    assert "stores 'code' as text" in notes[0]
    assert_allclose(read_frame(content, decimal=".")["code"], [1.1, 1.1, 1, np.nan, 1, np.nan])


@pytest.mark.parametrize("ordered", [True, False])
@pytest.mark.parametrize("levels", [["low", "mid", "high"], ["2", "1.10", "1.1"], [1, 5, 20]])
def test_categories_keep_their_order(rng, read_frame, command, levels, ordered):
    codes = rng.integers(-1, 3, size=80)
    dose = pd.Categorical.from_codes(codes, levels, ordered)
    frame = pd.DataFrame({"dose": dose, "y": codes + rng.normal(size=80)})
    back = read_frame(frame.to_parquet())["dose"].cat
    assert (list(back.categories), back.ordered, list(back.codes)) == (levels, ordered, list(codes))
    for formula in ("y ~ dose", "y ~ C(dose, contr.poly)"):
        fit = mf.LinearModel.from_formula(formula, frame, missing="drop").fit()
        record = command(frame.to_parquet(), "fit", formula)[0]
        assert record["names"] == fit.param_names
        assert_allclose(record["params"], fit.params)


@pytest.mark.parametrize(("first", "scale"), [(10**17, 0), (10**17, 2), (10**30, 0)])
def test_decimal_ids_do_not_merge(read_frame, first, scale):
    ids = pa.array([Decimal(first), None, Decimal(first + 1)], pa.decimal128(38, scale))
    amounts = pa.array([Decimal("1.25")] * 3)
    pq.write_table(pa.table({"id": ids, "x": amounts}), file := io.BytesIO())
    back = read_frame(file.getvalue())
    assert list(map(int, back["id"].dropna())) == [first, first + 1]
    assert back["x"].tolist() == [1.25] * 3


@pytest.mark.parametrize("as_index", [False, True])
@pytest.mark.parametrize(
    "kind", [pa.date32(), pa.date64(), pa.timestamp("s"), pa.string()], ids=str
)
def test_arrow_types_open(read_frame, kind, as_index):
    days, words = pa.array(DAYS.date).cast(kind), pa.array(list("bab") * 2).dictionary_encode()
    frame = pa.table({"date": days, "word": words, "x": range(6)})
    frame = frame.to_pandas(types_mapper=pd.ArrowDtype)
    back = read_frame((frame.set_index("date") if as_index else frame).to_parquet())
    assert back.index.tolist() == DAYS.tolist()
    assert back.to_dict("list") == {"word": list("bab") * 2, "x": list(range(6))}


def test_typed_text_gives_a_panels_units_and_times(read_frame):
    frame = pd.DataFrame({"unit": np.repeat(CODES[:5], 2), "year": ["2019", "2020"] * 5})
    back = read_frame(frame.to_parquet(), panel=("unit", "year"))
    assert back.to_dict("list") == frame.astype({"year": int}).to_dict("list")
