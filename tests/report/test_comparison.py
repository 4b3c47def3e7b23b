from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import mddfast as mf
from mddfast._report.comparison import summary_col
from mddfast._report.fit_column import Setup


def fit(names, params, bse, pvalues, method="mdd"):
    return SimpleNamespace(
        param_names=names,
        params=pd.Series(params, index=names),
        bse=np.array(bse),
        pvalues=np.array(pvalues),
        nobs=2275,
        _setup=lambda: Setup("y", "x, w", method.upper(), "robust", "exact", True),
    )


FIRST = fit(["const", "x"], [0.00071, -0.1934], [0.00021, 0.086], [0.001, 0.025])
SECOND = fit(["w", "x"], [12.0, -0.0002], [7.0, 0.262], [0.086, 0.999], "dl")


def test_parameters_are_matched_by_name():
    assert summary_col([FIRST, SECOND], ["A", "B"], stars=True).as_text().splitlines() == [
        "Estimates",
        "==================================",
        "                        A        B",
        "----------------------------------",
        "const          0.00071***",
        "              (0.00021)",
        "x             -0.193**      0.000",
        "              (0.086)      (0.262)",
        "w                          12.000*",
        "                           (7.000)",
        "----------------------------------",
        "Method                MDD       DL",
        "Covariance         robust   robust",
        "Observations        2,275    2,275",
        "==================================",
        "Standard errors are in parentheses.",
        "* p < 0.1, ** p < 0.05, *** p < 0.01.",
        "Given: x, w.",
    ]


def test_what_sets_fits_apart_is_shown(rng):
    data = pd.DataFrame(rng.normal(size=(300, 4)), columns=["y", "v", "a", "w"])
    fits = {
        "A": mf.LinearModel.from_formula("y ~ a", data).fit(cov_type="HAC", maxlags=2).efficient(),
        "B": mf.LinearModel.from_formula("v ~ a", data, "a + w").fit(engine="sliced"),
    }
    lines = [" ".join(line.split()) for line in summary_col(fits).as_text().splitlines()]
    assert set(lines) >= {
        "Equations y v",
        "Method MDD, efficient MDD",
        "Covariance HAC (Bartlett, 2 lags) robust",
        "Engine exact sliced",
        "Given in A: a.",
        "Given in B: a, w.",
    }


def test_a_long_latex_table_continues_between_parameters():
    names = [f"x{k}" for k in range(40)]
    summary = summary_col(fit(names, np.ones(40), np.ones(40), np.ones(40)))
    floats = summary.as_latex(caption="5% more", label="tab:a").split("\\clearpage")
    assert ["\\caption{5\\% more}\n\\label{tab:a}" in text for text in floats] == [
        True,
        False,
        False,
    ]
    assert all(text.count("$1.000$") == text.count("$(1.000)$") for text in floats)
    assert sum(text.count("$1.000$") for text in floats) == 40
    with pytest.raises(ValueError, match="label may hold only"):
        summary.as_latex(label="a}b")


def test_stars_are_off_by_default_and_digits_sets_the_decimals():
    text = summary_col([FIRST], digits=2).as_text()
    assert "*" not in text
    assert "-0.19\n" in text


def test_latex_raises_the_stars():
    latex = summary_col([FIRST, SECOND], stars=True).as_latex()
    assert "x & $-0.193{}^{**}$ & $0.000$ \\\\\n & $(0.086)$ & $(0.262)$ \\\\" in latex


def test_the_frame_has_numeric_columns_for_each_fit():
    frame = summary_col([FIRST, SECOND]).as_frame()
    assert list(frame.index) == ["const", "x", "w"]
    np.testing.assert_array_equal(frame["(1) coef"], [0.00071, -0.1934, np.nan])
    np.testing.assert_array_equal(frame["(2) std_err"], [np.nan, 0.262, 7.0])
    np.testing.assert_array_equal(frame["(2) p_value"], [np.nan, 0.999, 0.086])


def test_a_repeated_name_keeps_both_estimates():
    twice = fit(["x", "x"], [1.0, 2.0], [1.0, 1.0], [0.3, np.nan])
    assert list(summary_col(twice, stars=True).as_frame()["(1) coef"]) == [1.0, 2.0]


def test_headings_stay_text():
    summary = summary_col([FIRST, SECOND], ["=1+1", "<b>&"])
    assert summary.as_csv().startswith("parameter,'=1+1 coef,")
    assert "&lt;b&gt;&amp;" in summary.as_html()
    assert "&lt;b&gt;&amp;" in summary.as_markdown()


@pytest.mark.parametrize(
    ("results", "options", "message"),
    [
        ([], {}, "empty"),
        ([FIRST, "fit"], {}, "holds a str"),
        (None, {}, "holds a NoneType"),
        ([FIRST, SECOND], {"model_names": ["A"]}, "each of the 2 results"),
        ([FIRST, SECOND], {"model_names": "AB"}, "each of the 2 results"),
        ([FIRST, SECOND], {"model_names": ["A", "A"]}, "different name"),
        ([FIRST], {"digits": 10**9}, "digits"),
        ([FIRST], {"stars": "no"}, "stars"),
        ([FIRST], {"keep": ["X"]}, "keep names 'X'.*Did you mean 'x'"),
        ([FIRST], {"drop": "w"}, "drop names 'w'"),
        ([FIRST], {"drop": "*"}, "No parameter is left"),
        ([FIRST], {"rename": {"w": "W"}}, "rename names 'w'"),
        ([FIRST], {"rename": ["x"]}, "rename must be a dict"),
    ],
)
def test_bad_input_is_refused(results, options, message):
    with pytest.raises(ValueError, match=message):
        summary_col(results, **options)


def lines_of(table):
    return [" ".join(line.split()) for line in table.as_text().splitlines()]


def labels_of(names, **options):
    ones = np.ones(len(names))
    return list(summary_col(fit(names, ones, ones, ones), **options).as_frame().index)


def test_rows_are_kept_and_dropped_by_name_term_or_pattern():
    names = ["const", "x", "x2", "I(x * 2)", "I(x ** 2)", "C(g)[T.a:b]", "C(g)[T.c]", "x:C(g)[T.c]"]
    assert labels_of(names, keep=["x2", "x"]) == ["x2", "x"]
    assert labels_of(names, keep="C(g)") == ["C(g)[T.a:b]", "C(g)[T.c]"]
    assert labels_of(names, keep=["I(x*2)", "C(g):x"]) == ["I(x * 2)", "x:C(g)[T.c]"]
    assert labels_of(names, keep="I(x * 2)") == ["I(x * 2)"]
    assert labels_of(names, keep="x*", drop="x2") == ["x", "x:C(g)[T.c]"]
    assert labels_of(names, drop=["*C(g)*", "I(*"]) == ["const", "x", "x2"]


def test_one_label_joins_the_rows_of_different_fits_and_loses_none():
    frame = summary_col([FIRST, SECOND], rename={"w": "c", "const": "c"}, keep="c").as_frame()
    assert frame[["(1) coef", "(2) coef"]].to_numpy().tolist() == [[0.00071, 12.0]]
    frame = summary_col(FIRST, rename={"x": "const"}).as_frame()
    assert frame["(1) coef"].tolist() == [0.00071, -0.1934]


def test_an_interaction_has_one_row_but_an_equation_is_no_factor(rng):
    data = pd.DataFrame(rng.normal(size=(100, 3)), columns=["y", "a", "b"])

    def table(*formulas):
        return summary_col(mf.LinearModel.from_formula(f, data).fit() for f in formulas).as_frame()

    frame = table("y ~ a*b", "y ~ b*a")
    assert list(frame.index) == ["Intercept", "a", "b", "a:b"]
    np.testing.assert_allclose(frame["(1) coef"], frame["(2) coef"])
    assert {"a:b", "b:a"} <= set(table("y + a ~ b", "y + b ~ a").index)


@pytest.fixture
def panel(rng):
    data = pd.DataFrame(rng.normal(size=(400, 4)), columns=["x", "z", "z2", "v"])
    data["firm"], data["year"] = np.divmod(np.arange(400), 8)
    data["w"], data["d"] = rng.uniform(1, 2, 400), data.z + data.v
    return data.assign(y=data.d + data.x + data.v + rng.normal(size=400))


def test_weights_and_the_first_stage_are_shown_and_outlive_the_data(panel):
    plain = mf.LinearModel.from_formula("y ~ x + d", panel).fit()
    instrumented = mf.IV.from_formula("y ~ x + [d ~ z]", panel, weights="w").fit()
    strength = instrumented.first_stage(9)["d"].f_statistic
    instrumented.remove_data()
    lines = lines_of(summary_col([plain, instrumented]))
    assert {"Weights no yes", f"First-stage F {strength:.1f}"} <= set(lines)


def test_the_fits_of_other_packages_stand_beside_ours(panel):
    smf = pytest.importorskip("statsmodels.formula.api")
    linearmodels = pytest.importorskip("linearmodels")
    ours = mf.LinearModel.from_formula("y ~ x + d", panel).fit()
    weighted = smf.wls("y ~ x + d", panel, weights=panel.w).fit(cov_type="HC1")
    two_stage = linearmodels.IV2SLS.from_formula("y ~ 1 + x + [d ~ z + z2]", panel).fit()
    indexed = panel.set_index(["firm", "year"])
    within = linearmodels.PanelOLS.from_formula("y ~ x + d + EntityEffects", indexed).fit()
    table = summary_col([ours, weighted, two_stage, within])
    row = table.as_frame().loc["d"]
    assert row["(2) std_err"] == weighted.bse["d"]
    assert row["(3) coef"] == two_stage.params["d"]
    assert row["(4) p_value"] == within.pvalues["d"]
    first = smf.ols("d ~ x + z + z2", panel).fit(cov_type="HC0").f_test("z = 0, z2 = 0")
    assert set(lines_of(table)) >= {
        "Method MDD WLS IV2SLS PanelOLS",
        "Weights no yes no no",
        "Absorbed firm",
        f"First-stage F {float(np.squeeze(first.fvalue)):.1f}",
        "Given in (1): x, d.",
    }
    with pytest.raises(ValueError, match="holds a WLS"):
        summary_col(weighted.model)
