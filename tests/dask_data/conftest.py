import dask
import pytest


@pytest.fixture(autouse=True)
def _one_thread():
    """The tests of other schedulers choose theirs."""
    with dask.config.set(scheduler="sync"):
        yield
