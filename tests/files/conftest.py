import pytest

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
