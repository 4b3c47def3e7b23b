"""Figures of impulse responses, variance shares, forecasts and a threshold's profile."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from mddfast._common.errors import import_extra
from mddfast._common.types import Array
from mddfast._report.figures import label, new_figure, plain_frame
from mddfast._report.residual_panels import TimeScale
from mddfast._report.table import confidence_level, visible
from mddfast._time.future import period_names
from mddfast._timeseries.series import History
from mddfast._timeseries.threshold_search import ThresholdProfile, critical_ratio

# Fan charts have bands of 95%, 80% and 50%, drawn in this order.
FAN_ALPHAS = (0.05, 0.2, 0.5)
_FAN_COLOURS = ("#dbe8f4", "#b4d0e8", "#84b1d8")
_LINE, _BAND = "#17497a", "#c9ddef"
_CHARACTERS_PER_INCH = 15
_MOST_BARS = 40
_MOST_STEPS_DRAWN = 4000


def _panels(count: int, across: int, size: tuple[float, float], **sharing: Any) -> tuple[Any, Any]:
    """A figure with `count` panels of this size in inches, and the panels."""
    down = math.ceil(count / across)
    figure = new_figure((max(4.8, 0.5 + size[0] * across), 1.1 + size[1] * down))
    panels = figure.subplots(down, across, squeeze=False, **sharing).ravel()
    for unused in panels[count:]:
        unused.remove()
    for axes in panels[:count]:
        plain_frame(axes)
    return figure, panels[:count]


def _annotate(figure: Any, title: str, caption: str) -> Any:
    width = int(_CHARACTERS_PER_INCH * figure.get_figwidth())
    figure.suptitle(label(title, 90))
    text = textwrap.fill(visible(caption), width).replace("$", r"\$")
    figure.supxlabel(text, fontsize="small", color="0.3")
    return figure


def _whole_ticks(axes: Any) -> None:
    ticker = import_extra("matplotlib.ticker", "plot", "Plotting")
    locator = ticker.MaxNLocator(6, integer=True, steps=[1, 2, 4, 5, 10], min_n_ticks=1)
    axes.xaxis.set_major_locator(locator)


def plot_responses(
    *,
    title: str,
    caption: str,
    responses: list[str],
    shocks: list[str],
    values: Array,
    lower: Array,
    upper: Array,
) -> Any:
    """The panels of a row are in the same units, and share their vertical axis."""
    across, horizons = len(shocks), np.arange(len(values))
    figure, panels = _panels(len(responses) * across, across, (2.3, 1.7), sharex=True, sharey="row")
    for k, axes in enumerate(panels):
        i, j = divmod(k, across)
        if len(horizons) > 1:
            axes.fill_between(horizons, lower[:, i, j], upper[:, i, j], color=_BAND, linewidth=0)
            axes.plot(horizons, values[:, i, j], color=_LINE, linewidth=1.5)
            axes.margins(x=0)
        else:
            axes.vlines(0, lower[0, i, j], upper[0, i, j], color=_BAND, linewidth=8)
            axes.plot(0, values[0, i, j], "o", color=_LINE)
        axes.axhline(0.0, color="0.35", linewidth=0.7)
        axes.locator_params(axis="y", nbins=6, steps=[1, 2, 5, 10])
        _whole_ticks(axes)
        if i == 0:
            axes.set_title(f"Shock to {label(shocks[j], 18)}", fontsize="medium")
        if j == 0:
            axes.set_ylabel(f"Response of\n{label(responses[i], 20)}")
        if i == len(responses) - 1:
            axes.set_xlabel("Periods after the shock", fontsize="small")
    figure.align_ylabels()
    return _annotate(figure, title, caption)


def plot_shares(
    *, title: str, caption: str, series: list[str], shocks: list[str], shares: Array
) -> Any:
    across = 2 if len(series) == 4 else min(len(series), 3)
    figure, panels = _panels(len(series), across, (2.5, 2.1), sharey=True)
    figure.set_figwidth(figure.get_figwidth() + 1.0)
    # These colours differ in lightness too, and so survive printing in grey.
    colour_map = import_extra("matplotlib", "plot", "Plotting").colormaps["viridis"]
    colours = colour_map(np.linspace(0.15, 0.92, len(shocks)))
    horizons, tops = np.arange(1, len(shares) + 1), 100 * shares.cumsum(axis=2)
    for k, axes in enumerate(panels):
        if len(horizons) <= _MOST_BARS:
            layers = [
                axes.bar(horizons, part, 0.85, top - part, color=colour)
                for part, top, colour in zip(
                    100 * shares[:, k].T, tops[:, k].T, colours, strict=True
                )
            ]
        else:
            layers = axes.stackplot(horizons, 100 * shares[:, k].T, colors=colours)
        axes.set(xlim=(0.5, len(horizons) + 0.5), ylim=(0, 100))
        axes.set_title(label(series[k], 24), fontsize="medium")
        axes.set_xlabel("Periods ahead", fontsize="small")
        _whole_ticks(axes)
        if k % across == 0:
            axes.set_ylabel("Share of variance (%)")
    figure.legend(
        layers[::-1],
        [label(name, 18) for name in shocks[::-1]],
        title="Shock to",
        loc="outside right center",
        frameon=False,
        fontsize="small",
        ncols=math.ceil(len(shocks) / 12),
    )
    return _annotate(figure, title, caption)


def _time_axis(history: History, shown: int, steps: int) -> tuple[Array, TimeScale | None]:
    """The positions of the last rows and the forecasts. Without dates, the last row is at 0."""
    future = history.future_index(steps)
    if history.index is None or future.name == "step" != history.index.name:
        return np.arange(1.0 - shown, steps + 1), None
    index = history.index[len(history.index) - shown :].append(future)
    if index.inferred_type == "period":
        index = index.to_timestamp()
    elif index.nlevels > 1:
        pandas = import_extra("pandas", "data", "Plotting dates")
        index = pandas.Index(period_names(index, len(index)), name=", ".join(index.names))
    time_scale = TimeScale(index)
    return time_scale.variable.values, time_scale


def plot_fan(
    *,
    title: str,
    caption: str,
    names: list[str],
    columns: list[int],
    history: History,
    shown: int,
    point: Array,
    bands: Sequence[tuple[Array, Array]],
) -> Any:
    """`bands` holds the lower and upper ends for each of `FAN_ALPHAS`."""
    shown = min(shown, len(history.values))
    time, time_scale = _time_axis(history, shown, len(point))
    across = 1 if len(columns) <= 4 else 2
    height = 2.9 if len(columns) == 1 else 1.8
    figure, panels = _panels(len(columns), across, (6.5 if across == 1 else 4.5, height))
    past = history.values[len(history.values) - shown :]
    for k, axes in zip(columns, panels, strict=True):
        # The fan opens from the last observation.
        start, ahead = past[-1:, k], time[max(shown - 1, 0) :]
        layers = [
            axes.fill_between(
                ahead, np.r_[start, low[:, k]], np.r_[start, high[:, k]], color=colour, linewidth=0
            )
            for (low, high), colour in zip(bands, _FAN_COLOURS, strict=True)
        ]
        lines = axes.plot(time[:shown], past[:, k], color="0.15", linewidth=1.1)
        lines += axes.plot(ahead, np.r_[start, point[:, k]], "--", color=_LINE, linewidth=1.5)
        axes.margins(x=0)
        axes.locator_params(axis="y", nbins=5)
        axes.set_ylabel(label(names[k], 22))
        if time_scale is None:
            _whole_ticks(axes)
            axes.set_xlabel("Periods after the last observation")
        else:
            time_scale.mark(axes)
        if k not in columns[-across:]:
            axes.set_xlabel("")
    levels = [confidence_level(alpha) for alpha in FAN_ALPHAS[::-1]]
    panels[0].legend(
        [*lines, *layers[::-1]],
        ["Data", "Forecast", *levels],
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=5,
        frameon=False,
        fontsize="small",
        columnspacing=1.2,
    )
    figure.align_ylabels()
    return _annotate(figure, title, caption)


def plot_profile(*, variable: str, profile: ThresholdProfile, alpha: float) -> Any:
    figure, (axes,) = _panels(1, 1, (5.8, 2.9))
    # A long profile is drawn through its lowest point in each of many narrow stretches.
    stretches = np.array_split(profile.ratios, min(len(profile.ratios), _MOST_STEPS_DRAWN))
    starts = np.cumsum([0, *map(len, stretches[:-1])])
    drawn = starts + [stretch.argmin() for stretch in stretches]
    edges = np.r_[profile.thresholds[drawn], profile.ends[-1]]
    estimate, level = profile.estimate, confidence_level(alpha)
    low, high = profile.interval(alpha)

    axes.axvspan(low, high, color=_BAND, linewidth=0, label=f"{level} interval")
    axes.step(edges, profile.ratios[np.r_[drawn, -1]], where="post", color=_LINE, linewidth=1.1)
    critical = {"color": "0.35", "linestyle": "--", "linewidth": 0.9}
    axes.axhline(critical_ratio(alpha), label=f"{level} critical value", **critical)
    axes.plot(estimate, 0, "o", color=_LINE, markersize=5, clip_on=False, label="Estimate")
    axes.set(xlim=(edges[0], edges[-1]), ylim=(0, None), ylabel="Likelihood ratio")
    axes.set_xlabel(f"Threshold for {label(variable)}")
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize="small")
    caption = f"The estimate is {estimate:.4g}, and its interval runs from {low:.4g} to {high:.4g}."
    return _annotate(figure, "Profile of the threshold", caption)
