"""The figure of one fit: coefficients on the left, residuals on the right."""

from __future__ import annotations

import math
from typing import Any

from mddfast._common.types import Array
from mddfast._report.coefficient_panel import MOST_NAMED_ROWS, draw_coefficients
from mddfast._report.figures import label, new_figure, plain_frame
from mddfast._report.residual_panels import MOST_DOTS, TimeScale, Variable, draw_residuals

_MOST_COLUMNS = 3
_MOST_GIVEN_PANELS = 12
_INCHES_PER_PANEL, _INCHES_PER_COEFFICIENT = 1.7, 0.17


def plot_fit(
    *,
    title: str,
    names: list[str],
    params: Array,
    intervals: Array,
    alpha: float,
    resid: Array,
    equations: list[str],
    time: Any,
    given: Array,
    given_names: list[str],
    standardized: bool,
) -> Any:
    shown_equations = min(len(equations), _MOST_COLUMNS)
    shown_given = min(len(given_names), _MOST_GIVEN_PANELS // shown_equations)
    # Each equation has a block: time on top, and a grid of conditioning variables below it.
    across = max(1, min(shown_given, _MOST_COLUMNS // shown_equations))
    down = 1 + math.ceil(shown_given / across)
    width = max(5.0, 2.7 * across * shown_equations)
    height = max(
        4.0, _INCHES_PER_PANEL * down, _INCHES_PER_COEFFICIENT * min(len(names), MOST_NAMED_ROWS)
    )
    figure = new_figure((4.5 + width, 1.0 + height))
    figure.suptitle(label(title, 90))
    left, right = figure.subfigures(1, 2, width_ratios=[4.5, width])
    draw_coefficients(left.add_subplot(), names, params, intervals, alpha)

    grid = right.add_gridspec(down, across * shown_equations)
    time_scale = TimeScale(time)
    variables = [Variable(given[:, k]) for k in range(shown_given)]
    for e in range(shown_equations):
        errors = Variable(resid[:, e])
        top = right.add_subplot(grid[0, e * across : (e + 1) * across])
        top.set_title(f"Residuals of {label(equations[e], 22)}", fontsize="medium")
        draw_residuals(top, time_scale.variable, errors)
        time_scale.mark(top)
        for k, variable in enumerate(variables):
            axes = right.add_subplot(grid[1 + k // across, e * across + k % across], sharey=top)
            draw_residuals(axes, variable, errors)
            axes.set_xlabel(label(given_names[k], 28))
            axes.locator_params(nbins=4)
    for axes in figure.axes:
        plain_frame(axes)
    counts = {
        "equations": (shown_equations, len(equations)),
        "conditioning variables": (shown_given, len(given_names)),
    }
    right.supxlabel(_caption(len(resid), counts, standardized), fontsize="small")
    return figure


def _caption(rows: int, counts: dict[str, tuple[int, int]], standardized: bool) -> str:
    lines = ["The line joins the mean residuals of groups of neighbouring rows."]
    if rows > MOST_DOTS:
        lines.append("Darker cells hold more rows, on a log scale.")
    if standardized:
        lines.append("The conditioning variables are standardized.")
    lines += [
        f"Only the first {shown} of {total:,} {things} are shown."
        for things, (shown, total) in counts.items()
        if shown < total
    ]
    return "\n".join(lines)
