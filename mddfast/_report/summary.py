"""The table that users print and export."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace
from typing import Any

from mddfast._common.errors import import_extra
from mddfast._report import html, latex, markdown, spreadsheet, text
from mddfast._report.table import Dataset, Table


class Summary:
    """A table of results, which prints as text and shows as HTML in a notebook.

    It comes from a `summary()` method or from `summary_col`. Names are escaped for each format,
    whatever characters they hold. `as_csv` and `as_frame` give the numbers at full precision,
    without the title and notes; the other formats are rounded for reading.

    Examples:
        >>> import numpy as np
        >>> import mddfast as mf
        >>> x, e = np.random.default_rng(0).normal(size=(2, 300))
        >>> table = mf.LinearModel(x + e, x).fit().summary()
        >>> table.as_csv().splitlines()[0]
        'parameter,coef,std_err,z,p_value,ci_lower,ci_upper'
        >>> "Returns to schooling" in table.as_latex(caption="Returns to schooling")
        True
    """

    def __init__(self, table: Table, data: Dataset) -> None:
        self._table, self._data = table, data

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()

    def _with_notes(self, notes: list[str]) -> Summary:
        return Summary(replace(self._table, notes=[*self._table.notes, *notes]), self._data)

    def as_text(self) -> str:
        """Returns the table as aligned plain text."""
        return text.render(self._table)

    def as_html(self) -> str:
        """Returns the table as an HTML fragment."""
        return html.render(self._table)

    def as_latex(self, *, caption: str | None = None, label: str | None = None) -> str:
        """Returns a LaTeX `table`, for the booktabs package. A long one continues in others.

        Args:
            caption: Plain text to replace the title.
            label: The name to refer to the table by.
        """
        return latex.render(self._table, caption, label)

    def as_markdown(self) -> str:
        """Returns the table as Markdown."""
        return markdown.render(self._table)

    def as_csv(self) -> str:
        """Returns the numbers as CSV, with an empty field for NaN.

        Text that a spreadsheet would take for a formula gets a leading apostrophe.
        """
        return spreadsheet.render(self._data)

    def as_frame(self) -> Any:
        """Returns the numbers as a pandas DataFrame, indexed by the labels of the rows."""
        pandas = import_extra("pandas", "data", "Summary.as_frame")
        header = list(self._data.header)
        frame = pandas.DataFrame(list(self._data.rows), columns=header)
        return frame.set_index(header[: self._data.key_columns])


class PrintsAsTable:
    """The base of results that print as their `summary`, and show it as HTML in a notebook."""

    @abstractmethod
    def summary(self) -> Summary: ...

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
