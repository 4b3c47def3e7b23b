"""A VAR fitted by MDD to the daily returns of the S&P 500 and the NASDAQ, 1999 to 2018."""

import time

import numpy as np
import pandas as pd
from arch.data import nasdaq, sp500

import mddfast as mf

prices = pd.DataFrame({"SP500": sp500.load()["Adj Close"], "NASDAQ": nasdaq.load()["Adj Close"]})
returns = 100 * np.log(prices).diff().dropna()

started = time.perf_counter()
# The two indexes move together, and whitening lets the distances see how they differ.
results = mf.VAR(returns, lags=3, standardize="whiten").fit()
seconds = time.perf_counter() - started

print(results.summary())
kernel = mf.backend.info()
print(
    f"\nFitted in {1000 * seconds:.0f} ms, over {results.nobs * (results.nobs - 1) // 2:,} pairs "
    f"of rows (kernel {kernel['instruction_set']}, threads {kernel['threads']})."
)
