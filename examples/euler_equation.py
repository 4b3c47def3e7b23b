"""E[β·g^(−γ)·R − 1 | past] = 0 on quarterly US data, 1959 to 2009, as shipped by statsmodels."""

import pandas as pd
from statsmodels.datasets import macrodata

import mddfast as mf

macro = macrodata.load_pandas().data
consumption = macro["realcons"] / macro["pop"]
data = pd.DataFrame(
    {
        "growth": consumption / consumption.shift(),
        "returns": (1 + macro["tbilrate"].shift() / 400) * macro["cpi"].shift() / macro["cpi"],
    }
)

results = mf.MomentModel(
    lambda theta: theta[0] * data["growth"] ** -theta[1] * data["returns"] - 1,
    given=data.shift().add_suffix(".lag1"),
    start={"beta": 1.0, "gamma": 1.0},
    standardize=True,
    missing="drop",
).fit()
print(results.summary())
print(results.spec_test(seed=0))
