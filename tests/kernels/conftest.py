import pytest

from mddfast import backend
from mddfast._kernels.threads import enable_backoff

# Tests that compare thread counts must run real teams, however busy the machine is.
enable_backoff(False)


@pytest.fixture(params=backend.info()["available"], scope="module")
def kernel(request):
    """Runs the test once on each instruction set that this CPU has."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MDDFAST_KERNEL", request.param)
        assert backend.info()["instruction_set"] == request.param
        yield request.param
