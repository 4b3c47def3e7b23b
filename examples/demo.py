"""A VAR of the daily returns of the S&P 500 and the NASDAQ, 1999 to 2018."""

import numpy as np
import pandas as pd
from arch.data import nasdaq, sp500

import mddfast as mf

prices = pd.DataFrame({"SP500": sp500.load()["Adj Close"], "NASDAQ": nasdaq.load()["Adj Close"]})
returns = 100 * np.log(prices).diff().dropna()

# The two indexes move together, and whitening lets the distances see how they differ.
model = mf.VAR(returns, lags=3, standardize="whiten")
results, optimal = model.fit(), model.fit("optimal")
print(results.summary(), optimal.summary(), sep="\n\n")
ratio = np.median(optimal.bse / results.bse)
print(f"\nThe optimal fit's standard errors are {ratio:.2f} of MDD's, at the median.")
