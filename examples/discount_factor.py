"""A linear discount factor, E[R·(1 − bᵀR) | past] = 0, beside GMM on the unconditional means.

R holds the monthly excess returns of Fama and French's three factors, July 1963 to November 2018,
from Kenneth French's data library, as arch ships them.
"""

import numpy as np
import pandas as pd
from arch.data import frenchdata
from statsmodels.regression.linear_model import OLS

import mddfast as mf

french = frenchdata.load() / 100
returns = french.loc["1963-07":, ["Mkt-RF", "SMB", "HML"]]
past = french.shift().loc["1963-07":, ["RF", "Mkt-RF"]]


def pricing_errors(b: np.ndarray) -> pd.DataFrame:
    return returns.mul(1 - returns.to_numpy() @ b, axis=0)


# The mean returns identify b, and MDD sees a mean only if it is asked to.
start = dict.fromkeys(returns.columns, 1.0)
model = mf.MomentModel(pricing_errors, past, start, zero_mean=True, standardize="whiten")
results = model.fit("optimal")
print(results.summary())

# E[R·(1 − bᵀR)] = 0 are the normal equations of a regression of 1 on R.
gmm = OLS(np.ones(len(returns)), returns).fit(cov_type="HC0")
table = pd.DataFrame(
    {"mddfast": results.params, "se": results.bse, "GMM": gmm.params, "GMM se": gmm.bse}
)
print(table.round(2))
print(results.spec_test(draws=199, seed=0))  # does the past predict the pricing errors?
