import numpy as np
import pandas as pd
import pytest

COEFS = np.array([[[0.5, 0.1, 0], [0.2, 0.3, 0], [0, -0.3, 0.4]], np.diag([-0.3, 0.2, 0.1])])
FACTOR = np.array([[1, 0, 0], [0.5, 2, 0], [-0.3, 0.4, 0.7]])


@pytest.fixture
def series(rng):
    """A stable VAR(2) of three series, with correlated shocks and a quarterly index."""
    y = rng.normal(size=(240, 3)) @ FACTOR.T + [1, 0, -1]
    for t in range(2, len(y)):
        y[t] += COEFS[0] @ y[t - 1] + COEFS[1] @ y[t - 2]
    return pd.DataFrame(y, pd.period_range("1960Q1", periods=len(y), freq="Q"), ["c", "a", "b"])


@pytest.fixture
def exog(rng, series):
    return pd.DataFrame(rng.normal(size=(len(series), 2)), series.index, ["oil", "tax"])


@pytest.fixture
def switching(rng):
    """A TAR(1) whose regime is picked by lag 2, at the threshold 0.5."""
    y = rng.normal(size=300)
    for t in range(2, len(y)):
        y[t] = 1 - 0.5 * y[t - 1] + y[t] if y[t - 2] <= 0.5 else 0.4 * y[t - 1] - 0.7 + 0.5 * y[t]
    return y
