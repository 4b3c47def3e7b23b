import json
import warnings

import pytest

import mddfast as mf
from mddfast._cli import main
from mddfast._files import ReadOptions, read_table


@pytest.fixture
def notes():
    return []


@pytest.fixture
def read(tmp_path, notes):
    """Saves text or bytes and reads them back. What the reader says goes to `notes`."""

    def save_and_read(content, lagged=True, **options):
        path = tmp_path / "data"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(str(path), ReadOptions(**options), notes.append, lagged=lagged)

    return save_and_read


@pytest.fixture
def read_frame(tmp_path, notes):
    """Like `read`, through `read_data`."""

    def save_and_read(content, **options):
        path = tmp_path / "data"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            frame = mf.read_data(path, **options)
        assert all(warning.category is mf.DataWarning for warning in caught)
        notes.extend(str(warning.message) for warning in caught)
        return frame

    return save_and_read


@pytest.fixture
def command(tmp_path, capsys):
    """Runs the command on the content. Returns its JSON, or None if refused, and its messages."""

    def save_and_run(content, name, *arguments):
        path = tmp_path / "data"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        status = main([name, str(path), *arguments, "--json"])
        output = capsys.readouterr()
        assert status in (0, 2)
        return None if status else json.loads(output.out), output.err

    return save_and_run
