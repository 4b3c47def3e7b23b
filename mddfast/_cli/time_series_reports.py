"""What `mddfast var` and `mddfast tar` report after the estimates, and the files that they save."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable
from typing import Any

import numpy as np

from mddfast._cli.fitting import Analysis
from mddfast._report import text
from mddfast._report.table import Number, Table, confidence_level, fixed
from mddfast._timeseries.future_index import period_names


def _reported(
    key: str, result: Any, draw: Callable[[], Any], record: dict[str, Any], arguments: Namespace
) -> Analysis:
    """Saves the result's table or figure to the files that ask for it."""
    summary = result.summary()
    for file, is_figure in arguments.files[key]:
        if is_figure:
            file.write_figure(draw())
        else:
            file.write_table(summary)
    return Analysis(key, summary.as_text(), record)


def _forecast(results: Any, arguments: Namespace, **options: Any) -> Analysis:
    steps = arguments.forecast
    interval = results.forecast_interval(steps, arguments.alpha, **options)
    record = {
        "series": results._series.names,
        "periods": period_names(interval[0].index, steps),
        "alpha": arguments.alpha,
        **interval._arrays(),
    }
    return _reported(
        "forecast", interval, lambda: results.plot_forecast(steps, **options), record, arguments
    )


def _roots_table(roots: Any, is_stable: bool) -> str:
    rows = [
        [Number(fixed(float(part), 4)) for part in (root.real, root.imag, abs(root))]
        for root in roots
    ]
    verdict = "stable: every root is" if is_stable else "not stable: not every root is"
    table = Table(
        title="Roots",
        header=["real", "imaginary", "modulus"],
        rows=rows,
        label_columns=0,
        notes=[f"The model is {verdict} outside the unit circle."],
    )
    return text.render(table)


def var_analyses(results: Any, arguments: Namespace) -> list[Analysis]:
    analyses, names = [], results._series.names
    if (choice := arguments.lag_order) is not None:
        record = {name: getattr(choice, name) for name in ("aic", "bic", "hqic", "ics", "nobs")}
        analyses.append(Analysis("lag_order", str(choice), {"lags": len(results.coefs), **record}))
    if arguments.roots:
        roots = results.roots
        record = {"real": roots.real, "imag": roots.imag, "modulus": np.abs(roots)}
        record["is_stable"] = results.is_stable()
        analyses.append(Analysis("roots", _roots_table(roots, results.is_stable()), record))
    if arguments.irf is not None:
        options = {
            "orthogonal": not arguments.plain_shocks,
            "cumulative": arguments.cumulative,
            "alpha": arguments.alpha,
        }
        irf = results.irf(arguments.irf, **options)
        arrays = {name: getattr(irf, name) for name in ("values", "stderr", "lower", "upper")}
        record = {"series": names, **options, **arrays}
        analyses.append(_reported("irf", irf, irf.plot, record, arguments))
    if arguments.fevd:
        fevd = results.fevd(arguments.fevd)
        record = {"series": names, "values": fevd.values}
        analyses.append(_reported("fevd", fevd, fevd.plot, record, arguments))
    if arguments.forecast:
        analyses.append(_forecast(results, arguments, exog=arguments.future_exog))
    return analyses


def tar_analyses(results: Any, arguments: Namespace) -> list[Analysis]:
    analyses, seed = [], arguments.seed or 0
    if arguments.threshold == "estimate" or len(arguments.delay) > 1:
        record: dict[str, Any] = {"value": results.threshold, "delay": results.delay}
        line = f"Threshold: {results.threshold:.6g} on lag {results.delay}"
        if arguments.threshold == "estimate":
            low, high = results.threshold_interval(arguments.alpha)
            record |= {"interval": [low, high], "alpha": arguments.alpha}
            line += (
                f", with the {confidence_level(arguments.alpha)} interval {low:.6g} to {high:.6g}"
            )
        analyses.append(Analysis("threshold", line, record))
    for file, _ in arguments.files["threshold"]:
        file.write_figure(results.plot_threshold(arguments.alpha))
    if arguments.linearity_test:
        draws = {} if arguments.draws is None else {"draws": arguments.draws}
        test = results.linearity_test(**draws, seed=seed)
        record = {"statistic": test.statistic, "pvalue": test.pvalue}
        analyses.append(Analysis("linearity_test", str(test), record))
    if arguments.forecast:
        paths = {} if arguments.paths is None else {"paths": arguments.paths}
        analyses.append(_forecast(results, arguments, **paths, seed=seed))
    return analyses
