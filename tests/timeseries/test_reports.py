"""Tables, data frames and figures."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mddfast as mf


@pytest.fixture
def fit(series):
    return mf.VAR(series, 2).fit()


def test_frames_and_csv_hold_the_arrays(fit):
    irf, fevd, forecast = fit.irf(3), fit.fevd(3), fit.forecast_interval(3)
    assert irf.to_frame().loc[(2, "b", "c"), "upper"] == irf.upper[2, 2, 0]
    assert fevd.to_frame().loc[(1, "a", "c"), "share"] == fevd.values[0, 1, 0]
    assert forecast.to_frame().loc[("2020Q2", "a"), "lower"].item() == forecast[1].iloc[1, 1]
    for result in (irf, fevd, forecast):
        saved, frame = pd.read_csv(io.StringIO(result.summary().as_csv())), result.to_frame()
        assert_allclose(saved[frame.columns], frame)
        assert str(pickle.loads(pickle.dumps(result))) == str(result)


def test_printed_rows_are_under_the_right_names(fit):
    irf, fevd = fit.irf(1), fit.fevd(1)
    rows = [line.split() for line in str(irf).splitlines()]
    assert ["c", "b", "0", f"{irf.values[0, 2, 0]:.4f}"] in [row[:4] for row in rows]
    rows = [line.split() for line in str(fevd).splitlines()]
    assert ["a", "1", *(f"{share:.4f}" for share in fevd.values[0, 1])] in rows


def test_names_stay_text_in_tables_and_figures(series):
    fit = mf.VAR(series.set_axis(["<b>", "$x^$", "=1+1"], axis=1), 1).fit()
    for result in (fit.irf(1), fit.fevd(1), fit.forecast_interval(1)):
        table = result.summary()
        assert "<b>" not in table.as_html()
        assert "$x^$" not in table.as_latex()
        assert ",=1+1" not in table.as_csv()
    for figure in (fit.irf(0).plot(shock=1), fit.fevd(50).plot(series=1)):
        figure.savefig(io.BytesIO())


def test_the_grid_has_a_row_for_each_response(fit):
    irf = fit.irf(5)
    panels = irf.plot(response=["b", "a"], shock=[0, "a"]).axes
    assert [panel.get_title() for panel in panels] == ["Shock to c", "Shock to a", "", ""]
    assert panels[2].get_ylabel().endswith("a")
    assert_array_equal(panels[1].lines[0].get_ydata(), irf.values[:, 2, 1])
    band = panels[1].collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == (irf.lower[:, 2, 1].min(), irf.upper[:, 2, 1].max())


def test_the_stacked_bars_are_the_shares(fit):
    fevd = fit.fevd(4)
    heights = [bar.get_height() for bar in fevd.plot().axes[2].patches]
    assert_allclose(np.reshape(heights, (3, 4)).T, 100 * fevd.values[:, 2], atol=1e-12)


@pytest.mark.parametrize("index", ["periods", "none", "irregular", "levels"])
def test_the_fan_opens_from_the_last_observation(series, index):
    parts = [series.index.year, series.index.quarter]
    y = {
        "periods": series,
        "none": series.to_numpy(),
        "irregular": series.set_axis(np.arange(len(series)) ** 2),
        "levels": series.set_axis(pd.MultiIndex.from_arrays(parts, names=["year", "quarter"])),
    }[index]
    fit = mf.VAR(y, 1).fit()
    (panel,) = fit.plot_forecast(4, history=10, series=1).axes
    data, forecast = panel.lines
    point, lower, _ = np.asarray(fit.forecast_interval(4))[:, :, 1]
    assert_array_equal(data.get_ydata(), series["a"][-10:])
    assert_array_equal(forecast.get_ydata(), [series["a"].iloc[-1], *point])
    assert (np.diff([*data.get_xdata(), *forecast.get_xdata()[1:]]) > 0).all()
    assert panel.collections[0].get_paths()[0].vertices[:, 1].min() == lower.min()


def test_the_profile_touches_zero_at_the_estimate(switching):
    fit = mf.TAR(switching, 1, threshold="estimate", delay=2).fit()
    thresholds, ratios = fit.plot_threshold().axes[0].lines[0].get_data()
    assert (thresholds[ratios.argmin()], ratios.min()) == (fit.threshold, 0)
    assert_array_equal(fit.plot_forecast(3).axes[0].lines[1].get_ydata()[1:], fit.forecast(3))
