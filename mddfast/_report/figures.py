"""What all plots share: a new figure, the look of a panel, and users' names as labels."""

from __future__ import annotations

from functools import partial
from typing import Any

from mddfast._common.errors import import_extra
from mddfast._report.table import visible


def new_figure(size: tuple[float, float]) -> Any:
    pyplot = import_extra("matplotlib.pyplot", "plot", "Plotting")
    figure = pyplot.figure(figsize=size, layout="constrained")
    if "inline" in pyplot.get_backend():
        figure._repr_mimebundle_ = partial(_close_when_displayed, figure)
    return figure


def _close_when_displayed(figure: Any, **_: object) -> dict[str, object]:
    """A notebook shows a cell's value and then every open figure, which would be twice."""
    import_extra("matplotlib.pyplot", "plot", "Plotting").close(figure)
    return {}


def plain_frame(axes: Any) -> None:
    axes.tick_params(labelsize="small")
    axes.spines[["top", "right"]].set_visible(False)


def label(name: object, longest: int = 36) -> str:
    """Short, on one line, and safe from Matplotlib's reading of dollar signs as mathematics."""
    text = visible(str(name))
    if len(text) > longest:
        # Related names tend to differ at their ends.
        text = f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"
    return text.replace("$", r"\$")
