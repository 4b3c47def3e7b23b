import io
import sys

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.text import Text

from mddfast._report.plots import plot_fit
from mddfast._report.residual_panels import Variable

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


@pytest.fixture(autouse=True)
def _without_a_display():
    matplotlib.use("agg")


def figure_of(n=60, d=2, l=1, q=1, **changes):
    rng = np.random.default_rng(0)
    params = np.linspace(1, 2, d)
    arguments = {
        "title": "Fit",
        "names": [f"b{k}" for k in range(d)],
        "params": params,
        "intervals": np.column_stack([params - 0.5, params + 0.25]),
        "alpha": 0.1,
        "resid": rng.normal(size=(n, l)),
        "equations": [f"y{k}" for k in range(l)],
        "time": np.arange(n),
        "given": rng.normal(size=(n, q)),
        "given_names": [f"x{k}" for k in range(q)],
        "standardized": False,
    }
    return plot_fit(**(arguments | changes))


def drawn_text(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=40)
    return "\n".join(text.get_text() for text in figure.findobj(Text))


def test_the_panels_hold_the_estimates_and_the_residuals(rng):
    resid, x = rng.normal(size=(2, 60, 1))
    figure = figure_of(resid=resid, given=x, time=np.arange(3, 63))
    coefficients, against_time, against_x = figure.axes
    np.testing.assert_array_equal(coefficients.lines[1].get_xydata(), [[1, 0], [2, 1]])
    np.testing.assert_array_equal(
        coefficients.collections[0].get_segments(), [[[0.5, 0], [1.25, 0]], [[1.5, 1], [2.25, 1]]]
    )
    np.testing.assert_array_equal(against_time.lines[0].get_xdata(), np.arange(3, 63))
    np.testing.assert_array_equal(against_x.lines[0].get_xydata(), np.hstack([x, resid]))
    assert "90% intervals" in drawn_text(figure)
    assert plt.gcf() is figure


def test_a_million_rows_are_all_counted_and_few_marks_are_drawn():
    figure = figure_of(n=1_000_000, d=30)
    for axes in figure.axes[1:]:
        assert np.exp(axes.collections[0].get_array().compressed()).sum() == pytest.approx(1e6)
        assert sum(len(line.get_xdata()) for line in axes.lines) < 50
    assert len(figure.axes[0].get_yticks()) == 30


def test_the_figure_says_what_it_leaves_out():
    text = drawn_text(figure_of(d=300, l=4, q=9))
    assert "first 3 of 4 equations" in text
    assert "first 4 of 9 conditioning variables" in text
    assert "One row in 5 is named" in text


def test_one_equation_shows_nine_conditioning_variables():
    labels = [axes.get_xlabel() for axes in figure_of(q=9).axes[2:]]
    assert labels == [f"x{k}" for k in range(9)]


@pytest.mark.parametrize("sizes", [[1e-170, 1.0, 1e170], [3e-4, 0.5, 0.7], [1e-9, 2e-9, 5.0]])
def test_rows_of_unlike_size_state_their_divisor(sizes):
    params = np.array(sizes)
    axes = figure_of(d=3, params=params, intervals=np.outer(params, [0.5, 1.5])).axes[0]
    drawn = axes.lines[1].get_xdata()
    divisors = [float(tick.get_text().partition(" / ")[2] or 1) for tick in axes.get_yticklabels()]
    np.testing.assert_allclose(drawn * divisors, params, rtol=1e-12)
    assert drawn.max() / drawn.min() < 20


def test_an_estimate_without_an_interval_is_still_drawn():
    figure = figure_of(intervals=np.array([[np.nan, np.nan], [-np.inf, np.inf]]))
    np.testing.assert_array_equal(figure.axes[0].lines[2].get_xdata(), [1, 2])
    assert "no interval" in drawn_text(figure)


def test_dollar_signs_are_not_read_as_mathematics():
    name = r"$\nonsense{$"
    figure = figure_of(
        d=1,
        title=name,
        names=[name],
        equations=[name],
        given_names=[name],
        time=pd.Index([name] * 60, name=name),
    )
    assert drawn_text(figure).count(r"\$\nonsense{\$") >= 8


@pytest.mark.parametrize(
    ("index", "tick"),
    [
        (pd.date_range("2001-01-01", periods=60, freq="MS", tz="Asia/Tokyo"), "2003"),
        (pd.DatetimeIndex([None, *pd.date_range("2001-01-01", periods=59)]), "2001-01-30"),
        (pd.period_range("1959Q1", periods=60, freq="Q"), "1966Q3"),
        (pd.to_timedelta(np.arange(60), unit="D"), "30 days"),
        (pd.MultiIndex.from_product([["a", "b"], range(30)]), "b, 0"),
        (pd.CategoricalIndex(["north", "south"] * 30), "north"),
        (pd.Index(np.arange(1950, 2010), dtype="Int64"), "1980"),
        (pd.Index(np.arange(760, 700, -1)), "730"),
    ],
    ids=lambda value: value if isinstance(value, str) else type(value).__name__,
)
def test_any_index_labels_the_time_axis(index, tick):
    assert tick in drawn_text(figure_of(time=index))


@pytest.mark.parametrize("n", [3, 6000])
def test_a_perfect_fit_and_a_constant_variable_can_be_drawn(n):
    figure = figure_of(n=n, resid=np.zeros((n, 1)), given=np.full((n, 1), 1e170))
    assert "x0" in drawn_text(figure)
    np.testing.assert_allclose(figure.axes[2].lines[-1].get_xydata(), [[1e170, 0]])


@given(st.integers(1, 2000), st.integers(1, 100), st.integers(0, 99))
def test_groups_are_in_order_and_keep_ties_together(n, levels, seed):
    x = np.random.default_rng(seed).integers(levels, size=n).astype(float)
    variable = Variable(x)
    assert (np.diff(variable.group_means(x)) > 0).all()
    assert len(set(zip(x, variable.groups, strict=True))) == len(set(x))


def test_a_notebook_that_displays_the_figure_does_not_show_it_again(monkeypatch):
    monkeypatch.setattr(plt, "get_backend", lambda: "module://matplotlib_inline.backend_inline")
    figure = figure_of()
    assert plt.fignum_exists(figure.number)
    assert figure._repr_mimebundle_(include=None, exclude=None) == {}
    assert not plt.fignum_exists(figure.number)


def test_without_matplotlib_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"mddfast\[plot\]"):
        figure_of()


def test_the_figure_says_when_variables_are_standardized():
    for standardized in (False, True):
        text = drawn_text(figure_of(standardized=standardized))
        assert ("are standardized" in text) == standardized
