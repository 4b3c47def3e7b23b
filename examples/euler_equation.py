"""The consumption Euler equation E[β·g^(−γ)·R − 1 | past] = 0, beside two-step GMM.

The data are quarterly US series from FRED, 1959 to 2009, compiled by Skipper Seabold for
statsmodels.
"""

import numpy as np
import pandas as pd
from statsmodels.datasets import macrodata
from statsmodels.sandbox.regression.gmm import NonlinearIVGMM

import mddfast as mf

macro = macrodata.load_pandas().data
consumption = macro["realcons"] / macro["pop"]
data = pd.DataFrame(
    {
        "growth": consumption / consumption.shift(),
        "returns": (1 + macro["tbilrate"].shift() / 400) * macro["cpi"].shift() / macro["cpi"],
    }
)
data = data.join(data.shift().add_prefix("last_")).dropna()
start = {"beta": 1.0, "gamma": 1.0}


def moments(theta: np.ndarray) -> pd.Series:
    return theta["beta"] * data["growth"] ** -theta["gamma"] * data["returns"] - 1


# The past says little about growth, which pulls the default fit towards γ = 0.
results = mf.MomentModel(moments, data["last_growth"], start).fit("jackknife")
print(results.summary())

gmm = NonlinearIVGMM(
    np.ones(len(data)),
    data[["growth", "returns"]].to_numpy(),
    np.column_stack([np.ones(len(data)), data["last_growth"]]),
    lambda theta, x: theta[0] * x[:, 0] ** -theta[1] * x[:, 1],
).fit([1.0, 1.0], maxiter=2, optim_method="nm", optim_args={"disp": False})
table = pd.DataFrame(
    {"mddfast": results.params, "se": results.bse, "GMM": gmm.params, "GMM se": gmm.bse}
)
print(table.round(4))

grid = np.linspace(-2, 6, 17)
confidence_set = results.anderson_rubin_set("gamma", grid, draws=199, seed=0)
print("95% Anderson-Rubin set for gamma:", confidence_set)

# Given the last return too, no γ on the grid fits. An empty set rejects the model.
both = mf.MomentModel(moments, data[["last_growth", "last_returns"]], start, standardize="whiten")
set_given_both = both.fit("jackknife").anderson_rubin_set("gamma", grid, draws=199, seed=0)
print("Given the last return too:", set_given_both)
