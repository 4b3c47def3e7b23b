"""The paper's two real examples."""

import math

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mddfast as mf


def returns(folder, name):
    # DL sees ties, and the less exact logarithm of older NumPy breaks a few of them.
    logs = pd.read_csv(folder / "data" / f"{name}.csv")["Close"].map(math.log)
    return logs.diff()[1:].rename(name)


def figures(folder, name, method, part):
    table = pd.read_csv(folder / "reference" / name).query("method == @method")
    return table.set_index(table[part] + ":" + table["term"])


def check(fit, table):
    assert sorted(table.index) == sorted(fit.param_names)
    assert_allclose(fit.params[table.index], table["exact"], rtol=1e-7, atol=1e-10)
    assert_allclose(fit.bse[table.index], table["exact_se"], rtol=1e-7, atol=1e-10)


@pytest.mark.parametrize("method", ["mdd", "dl"])
def test_the_var_of_three_stocks(reference_dir, method):
    y = pd.concat([returns(reference_dir, name) for name in ("SP500", "CSCO", "INTC")], axis=1)
    fit = mf.VAR(y, 3).fit(method)
    table = figures(reference_dir, "stocks_var.csv", method, "equation")
    check(fit, table)
    assert_allclose(fit.params[table.index], table["published"], atol=5.01e-4)
    assert_allclose(fit.bse[table.index], table["published_se"], atol=5.01e-4)


@pytest.mark.parametrize("method", ["mdd", "dl"])
def test_the_tar_of_the_hang_seng(reference_dir, method):
    fit = mf.TAR(100 * returns(reference_dir, "HSI"), 2, given_lags=4).fit(method)
    table = figures(reference_dir, "hsi_tar.csv", method, "regime")
    check(fit, table)
    # The paper's MDD intercepts are both off by the mean residual.
    gaps = fit.params[table.index] - table["published"]
    shift = gaps["low:const"] * (method == "mdd")
    assert_allclose(gaps, shift * (table["term"] == "const"), atol=1e-3)
