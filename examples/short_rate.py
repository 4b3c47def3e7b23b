"""The short-rate model of Chan, Karolyi, Longstaff and Sanders, beside their GMM estimator.

The change in the rate r has the mean α + β·r and the standard deviation σ·(r/5)^γ. The data are
one-month Treasury bill returns, June 1964 to December 1989, from Kenneth French's data library, as
arch ships them.
"""

import numpy as np
import pandas as pd
from arch.data import frenchdata
from statsmodels.sandbox.regression.gmm import GMM

import mddfast as mf

rates = 12 * frenchdata.load().loc["1964-06":"1989-12", "RF"].to_numpy()  # in percent a year
rate, change = rates[:-1], np.diff(rates)
start = {"alpha": 0.0, "beta": 0.0, "sigma": 0.5, "gamma": 1.0}


def moments(theta: np.ndarray) -> np.ndarray:
    alpha, beta, sigma, gamma = theta
    shock = change - alpha - beta * rate
    return np.column_stack([shock, shock**2 - sigma**2 * (rate / 5) ** (2 * gamma)])


# No parameter only shifts h, as α is in both equations. So ask for zero means.
results = mf.MomentModel(moments, rate, start, zero_mean=True).fit("optimal")
print(results.summary())


class ShortRateGMM(GMM):
    def momcond(self, theta: np.ndarray) -> np.ndarray:
        return np.hstack([moments(theta), moments(theta) * rate[:, None]])


gmm = ShortRateGMM(change, rate, None, k_moms=4, k_params=4).fit(
    list(start.values()), maxiter=2, optim_args={"disp": False}
)
table = pd.DataFrame(
    {"mddfast": results.params, "se": results.bse, "GMM": gmm.params, "GMM se": gmm.bse},
    index=list(start),
)
print(table.round(3))
