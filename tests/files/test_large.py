"""Files large enough to be parsed on several threads."""

import numpy as np
import pytest

from mddfast._files import ReadOptions, read_table
from mddfast._files.layout import arrow_csv

ROWS = 300_000


@pytest.mark.parametrize(
    ("line", "message"),
    [("250000,250000.5", None), ("250000,1,2", "ine 250002"), ("250000,x", "ine 250002")],
)
def test_rows_keep_their_order_and_their_lines(tmp_path, monkeypatch, line, message):
    monkeypatch.setattr(arrow_csv, "_BYTES_FOR_THREADS", 0)
    lines = [f"{k},{k}.5" for k in range(ROWS)]
    lines[250_000] = line
    (path := tmp_path / "a.csv").write_text("\n".join(["a,b", *lines]))

    def read():
        return read_table(str(path), ReadOptions(), print).numbers("b")

    if message is None:
        assert np.array_equal(read(), np.arange(ROWS) + 0.5)
    else:
        with pytest.raises(ValueError, match=message):
            read()
