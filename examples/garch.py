"""GARCH(1, 1) from E[r² − σ² | past] = 0, beside arch's Gaussian quasi-likelihood.

The data are daily returns of the S&P 500, 1999 to 2018, as Kevin Sheppard's arch ships them.
"""

import numpy as np
import pandas as pd
from arch import arch_model
from arch.data import sp500
from scipy.signal import lfilter

import mddfast as mf

returns = 100 * np.log(sp500.load()["Adj Close"]).diff().dropna()
returns -= returns.mean()
squares = returns**2
last_squares = squares.shift(fill_value=squares.mean())


def moments(theta: np.ndarray) -> pd.Series:
    """σ²_t = ω + α·r²_(t−1) + β·σ²_(t−1), which starts from the sample's variance."""
    news, beta = theta["omega"] + theta["alpha"] * last_squares, theta["beta"]
    return squares - lfilter([1], [1, -beta], news, zi=[beta * squares.mean()])[0]


# Three moving averages stand for the whole past.
past = pd.DataFrame(
    {f"{days} days": np.log(last_squares.ewm(span=days).mean()) for days in (5, 20, 60)}
)
start = {"omega": 0.05, "alpha": 0.1, "beta": 0.85}
model = mf.MomentModel(moments, past, start, bounds={"beta": (None, 1)}, standardize="whiten")
# The noise in r² grows with σ², and the optimal fit learns to weight turbulent days less.
results = model.fit("optimal")
print(results.summary())

qml = arch_model(returns, mean="Zero").fit(disp="off")
table = pd.DataFrame({"mddfast": results.params, "se": results.bse})
table["QML"], table["QML se"] = qml.params.to_numpy(), qml.std_err.to_numpy()
print(table.round(4))
