"""What `mddfast var` and `mddfast tar` report after the estimates, and the files that they save."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import mddfast
from mddfast._cli.fitting import Analysis, Job, attributes, outcome_record
from mddfast._cli.flags import options_given
from mddfast._report import text
from mddfast._report.table import Number, Table, confidence_level, fixed


def _saved(key: str, result: Any, draw: Callable[[], Any], record: object, job: Job) -> Analysis:
    """Saves the result's table or figure to the files that ask for it."""
    summary = result.summary()
    job.outputs.save(f"save_{key}", summary, draw)
    return Analysis(key, summary.as_text(), record)


def _forecast(results: Any, job: Job, **options: Any) -> Analysis:
    steps, alpha = job.arguments.forecast, job.arguments.alpha
    interval = results.forecast_interval(steps, alpha, **options)
    table = interval.summary().as_frame()
    names = table.index.unique("series")
    periods = table.index.get_level_values("period")[:: len(names)]
    record = {"series": names, "periods": periods, "alpha": alpha}
    record |= {name: column.to_numpy().reshape(steps, -1) for name, column in table.items()}
    return _saved(
        "forecast", interval, lambda: results.plot_forecast(steps, **options), record, job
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


def _projections(series: Any, lags: int, job: Job) -> Analysis:
    arguments, resolve = job.arguments, job.table.resolve
    options: dict[str, Any] = {
        **attributes(arguments, "cumulative", "alpha"),
        "shock": resolve(arguments.project),
        "instruments": arguments.instruments and [*map(resolve, arguments.instruments)],
        "lags": lags,
    }
    irf = mddfast.local_projections(
        series, periods=arguments.irf, method=arguments.method, missing="drop", **options
    )
    return _responses(irf, options, job)


def _responses(irf: Any, options: dict[str, Any], job: Job) -> Analysis:
    arrays = attributes(irf, "values", "stderr", "lower", "upper")
    return _saved("irf", irf, irf.plot, {"series": irf._series.names, **options, **arrays}, job)


def var_analyses(
    results: Any, job: Job, series: Any, choice: Any, future_exog: Any
) -> Iterator[Analysis]:
    """`choice` is the `LagOrderSelection`, if a criterion chose the lags."""
    arguments, names = job.arguments, series.columns
    if choice is not None:
        record = attributes(choice, "aic", "bic", "hqic", "ics", "nobs")
        yield Analysis("lag_order", str(choice), {"lags": len(results.coefs), **record})
    if arguments.roots:
        roots, is_stable = results.roots, results.is_stable()
        record = attributes(roots, "real", "imag") | {"modulus": abs(roots), "is_stable": is_stable}
        yield Analysis("roots", _roots_table(roots, is_stable), record)
    if arguments.project:
        yield _projections(series, max(1, len(results.coefs)), job)
    elif arguments.irf is not None:
        options = {"orthogonal": not arguments.plain_shocks}
        options |= attributes(arguments, "cumulative", "alpha")
        yield _responses(results.irf(arguments.irf, **options), options, job)
    if arguments.fevd:
        fevd = results.fevd(arguments.fevd)
        yield _saved("fevd", fevd, fevd.plot, {"series": names, "values": fevd.values}, job)
    if arguments.forecast:
        yield _forecast(results, job, exog=future_exog)


def tar_analyses(results: Any, job: Job) -> Iterator[Analysis]:
    arguments, alpha = job.arguments, job.arguments.alpha
    if arguments.threshold == "estimate" or len(arguments.delay) > 1:
        record = {"value": results.threshold, "delay": results.delay}
        line = f"Threshold: {results.threshold:.6g} on lag {results.delay}"
        if arguments.threshold == "estimate":
            low, high = results.threshold_interval(alpha)
            record |= {"interval": [low, high], "alpha": alpha}
            line += f", with the {confidence_level(alpha)} interval {low:.6g} to {high:.6g}"
        yield Analysis("threshold", line, record)
    job.outputs.save("save_threshold", draw=lambda: results.plot_threshold(alpha))
    if arguments.linearity_test:
        test = results.linearity_test(**job.test_options)
        yield Analysis("linearity_test", str(test), outcome_record(test))
    if arguments.forecast:
        yield _forecast(results, job, **options_given(arguments, "paths", "seed"))
