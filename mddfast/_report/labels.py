"""Users' names as labels on a plot."""

from mddfast._report.table import visible


def label(name: object, longest: int = 36) -> str:
    """Short, on one line, and safe from Matplotlib's reading of dollar signs as mathematics."""
    text = visible(str(name))
    if len(text) > longest:
        # Related names tend to differ at their ends.
        text = f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"
    return text.replace("$", r"\$")
