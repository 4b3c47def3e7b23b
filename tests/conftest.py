import os
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from mddfast._kernels.threads import enable_backoff

# Tests that compare thread counts must run real teams, however busy the machine is.
enable_backoff(False)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--most-cases", type=int, help="of each parametrised test, evenly spread")


def pytest_collection_modifyitems(config, items):
    if most := config.getoption("--most-cases"):
        cases = {}
        for item in items:
            cases.setdefault(item.nodeid.partition("[")[0], []).append(item)
        items[:] = [item for same in cases.values() for item in same[:: -(-len(same) // most)]]


@pytest.fixture(autouse=True)
def _close_figures():
    """Matplotlib warns once 20 figures are open, in whichever test happens to draw the next."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def rng():
    return np.random.default_rng(20240101)


@pytest.fixture(scope="session")
def reference_dir():
    """The folder with the paper's data and published figures."""
    folder = os.environ.get("MDDFAST_REFERENCE_DIR")
    if not folder:
        pytest.skip("MDDFAST_REFERENCE_DIR is not set")
    return Path(folder).resolve()


def pytest_sessionfinish(session):
    skipped = session.config.pluginmanager.get_plugin("terminalreporter").stats.get("skipped")
    if skipped and os.environ.get("MDDFAST_NO_SKIPS"):
        print("\nMDDFAST_NO_SKIPS is set, so a skipped test is a failure.")
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
