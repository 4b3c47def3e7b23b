import pytest

from mddfast._operators.protocol import Run
from mddfast._progress import Progress


@pytest.fixture
def run():
    return Run(0, Progress())
