"""Each coefficient of several quantile fits, against the quantile."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from mddfast._common.options import one_or_several
from mddfast._data.labels import position_of
from mddfast._report.figures import label, new_figure, plain_frame
from mddfast._report.table import confidence_level

_MOST_PANELS, _MOST_ACROSS = 24, 4


def plot_quantiles(
    results: Iterable[Any] | Mapping[Any, Any],
    parameters: Iterable[str | int] | str | int | None = None,
    *,
    alpha: float = 0.05,
) -> Any:
    """Plots the estimates of one quantile model against τ, with pointwise intervals.

    Args:
        results: The results of a `QuantileModel` at two or more quantiles, in any order.
        parameters: The names or positions of the parameters to show. The default is the first 24.
        alpha: The intervals have level 1 − alpha.

    Returns:
        A Matplotlib figure with one panel for each parameter.

    Raises:
        ValueError: If the results are not of one model at different quantiles.

    Examples:
        >>> import numpy as np
        >>> import mddfast as mf
        >>> rng = np.random.default_rng(0)
        >>> x = rng.uniform(size=1000)
        >>> y = (1 + x) * rng.normal(size=1000)
        >>> fits = [mf.QuantileModel(y, x, quantile=q).fit() for q in (0.25, 0.5, 0.75)]
        >>> len(mf.plot_quantiles(fits).axes)
        2
    """
    fits = _by_quantile(results)
    names = fits[0].param_names
    if parameters is None:
        shown = list(range(min(len(names), _MOST_PANELS)))
    else:
        shown = [
            position_of(one, names, "An entry of parameters") for one in one_or_several(parameters)
        ]
    if not shown:
        raise ValueError("parameters is empty. Name at least one, or leave it out.")
    quantiles = np.array([fit.quantile for fit in fits])
    converged = np.array([fit.converged for fit in fits])
    # Shape (quantiles, parameters, 3): the estimate and the ends of its interval.
    values = np.array([np.column_stack([fit.params, fit.conf_int(alpha)]) for fit in fits])
    values[~converged, :, 1:] = np.nan

    down = math.ceil(len(shown) / _MOST_ACROSS)
    across = math.ceil(len(shown) / down)
    figure = new_figure((max(5.0, 3.0 * across), 0.9 + 2.3 * down))
    for panel, k in enumerate(shown, 1):
        axes = figure.add_subplot(down, across, panel)
        _draw_panel(axes, quantiles, values[:, k], converged)
        axes.set_title(label(names[k], 32), fontsize="medium")
    figure.suptitle(f"Estimates, with pointwise {confidence_level(alpha)} intervals")
    lines = ["Quantile τ"] + ["A hollow point did not converge."] * (not converged.all())
    if parameters is None and len(shown) < len(names):
        lines.append(f"Only the first {len(shown)} of {len(names):,} parameters are shown.")
    figure.supxlabel("\n".join(lines), fontsize="medium")
    return figure


def _by_quantile(results: Any) -> list[Any]:
    fits = list(results.values() if isinstance(results, Mapping) else one_or_several(results))
    if not all(isinstance(getattr(fit, "quantile", None), float) for fit in fits):
        raise ValueError("results must be a list of what QuantileModel's fit() returns.")
    if not 2 <= len(fits) == len({fit.quantile for fit in fits}):
        raise ValueError("results must hold two or more fits, each at a different quantile.")
    if any(fit.param_names != fits[0].param_names for fit in fits):
        raise ValueError("The fits have different parameters. Fit one model at each quantile.")
    return sorted(fits, key=lambda fit: fit.quantile)


def _draw_panel(axes: Any, quantiles: Any, values: Any, converged: Any) -> None:
    estimate, low, high = values.T
    axes.fill_between(quantiles, low, high, color="C0", alpha=0.2, linewidth=0)
    # A band needs two neighbours, so each interval also gets a line of its own.
    axes.vlines(quantiles, low, high, color="C0", alpha=0.35, linewidth=0.8)
    axes.plot(quantiles, np.where(converged, estimate, np.nan), "o-", color="C0", markersize=3.5)
    hollow = {"color": "C0", "markerfacecolor": "white", "markersize": 3.5}
    axes.plot(quantiles[~converged], estimate[~converged], "o", **hollow)
    bottom, top = axes.get_ylim()
    if bottom < 0 < top:
        axes.axhline(0.0, color="0.5", linewidth=0.8, zorder=1)
    axes.set_xlim(0, 1)
    axes.locator_params(nbins=5)
    plain_frame(axes)
