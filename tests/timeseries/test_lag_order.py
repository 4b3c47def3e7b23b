import warnings

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import mddfast as mf
from mddfast._cli import main

import reference

CRITERIA = ("aic", "bic", "hqic")


@pytest.mark.parametrize("with_exog", [False, True])
@pytest.mark.parametrize("levels", [False, True])
def test_criteria_equal_statsmodels(series, exog, with_exog, levels):
    y, x = series.to_numpy(), exog.to_numpy() if with_exog else None
    y = y.cumsum(axis=0).cumsum(axis=0) if levels else y  # too collinear for the normal equations
    ours, theirs = mf.VAR.select_order(y, 6, exog=x), sm.tsa.VAR(y, x).select_order(6)
    for name in CRITERIA:
        assert_allclose(ours.ics[name], theirs.ics[name], rtol=1e-8)
        assert getattr(ours, name) == getattr(theirs, name)


@pytest.mark.parametrize("intercept", [True, False])
def test_every_order_uses_the_same_complete_rows(rng, intercept):
    y = rng.normal(size=(30_000, 2)) + 3
    y[[50, 20_000], 0] = np.nan
    table = np.hstack([y[3:], np.ones((len(y) - 3, int(intercept))), reference.lagged(y, 3, 3)])
    table = table[~np.isnan(table).any(axis=1)]
    n, expected = len(table), []
    for terms in range(intercept, intercept + 7, 2):
        now, z = table[:, :2], table[:, 2 : 2 + terms]
        resid = now - z @ np.linalg.lstsq(z, now, rcond=None)[0] if terms else now
        expected.append(np.linalg.slogdet(resid.T @ resid / n)[1] + np.log(n) * 2 * terms / n)
    choice = mf.VAR.select_order(y, 3, intercept=intercept, missing="drop")
    assert_allclose(choice.ics["bic"], expected, atol=1e-11)
    assert choice.nobs == n


def test_units_offsets_and_a_constant_in_exog_do_not_matter(series):
    plain = mf.VAR.select_order(series, 4)
    moved = mf.VAR.select_order(series * [1e-170, 1, 1e170] + [0, 1e8, 0], 4)
    constant = mf.VAR.select_order(series, 4, exog=np.ones(len(series)))
    for other in (moved, constant):
        assert_allclose(other.ics["aic"], plain.ics["aic"], atol=1e-7)
    assert plain.bic == 2


def test_it_prints_and_exports_as_a_table(series):
    choice = mf.VAR.select_order(series, 2)
    assert f"{choice.ics['bic'][2]:.4f}*" in str(choice)
    assert "longest order tried" in str(choice)
    assert_allclose(choice.summary().as_frame()["hqic"], choice.ics["hqic"])


@pytest.mark.parametrize(
    ("change", "maxlags", "message"),
    [
        (lambda y: y, 0, "maxlags must be"),
        (lambda y: y[:30], 8, "Too few rows"),
        (lambda y: y[:5], 8, "Too few rows"),
        (lambda y: y.assign(a=4.0), 2, "'a' or one of its lags is constant"),
        (lambda y: y.assign(b=y.a + y.c), 2, "'b' or one"),
        (lambda y: y.assign(b=y.a.shift(1).fillna(0)), 1, "'b' or one"),
        (lambda y: y[[]], 2, "no columns"),
    ],
)
def test_bad_input_is_refused(series, change, maxlags, message):
    with pytest.raises(ValueError, match=message):
        mf.VAR.select_order(change(series), maxlags)


def test_orders_that_use_up_the_rows_are_not_chosen(rng):
    for y in rng.normal(size=(20, 36, 3)):
        with pytest.warns(mf.DataWarning, match="among the orders up to 4. Lower maxlags"):
            order = mf.VAR.select_order(y, 8)
        assert order.bic <= 1
        assert order.aic == order.ics["aic"][:5].argmin()
        assert "longer one" not in " ".join(str(order).split())
        assert mf.VAR.select_order(y, 4).nobs == 32


def test_the_command_names_its_own_flag_for_the_longest_order(rng, tmp_path, capsys):
    np.savetxt(
        path := tmp_path / "y.csv", rng.normal(size=(36, 3)), "%f", ",", header="a,b,c", comments=""
    )
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        main(["var", str(path), "--columns", "a", "b", "c", "--lags", "bic", "--max-order", "8"])
    assert "Lower --max-order" in capsys.readouterr().err
