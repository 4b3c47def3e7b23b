import pytest

from mddfast._common.progress import Progress
from mddfast._operators.protocol import ExecutionOptions


@pytest.fixture
def run():
    return ExecutionOptions(0, Progress())
