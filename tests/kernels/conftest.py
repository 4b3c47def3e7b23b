import pytest

from mddfast import backend


@pytest.fixture(params=backend.info()["available"], scope="module")
def kernel(request):
    """Runs the test once on each instruction set that this CPU has."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MDDFAST_KERNEL", request.param)
        assert backend.info()["instruction_set"] == request.param
        yield request.param
