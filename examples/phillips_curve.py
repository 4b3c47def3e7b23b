"""A hybrid Phillips curve with two endogenous regressors, beside two-stage least squares.

Inflation depends on its last value, its expected next value and unemployment. The data are
quarterly US series from FRED and the Bureau of Labor Statistics, 1959 to 2009, compiled by Skipper
Seabold for statsmodels.
"""

import numpy as np
import pandas as pd
from linearmodels.iv import IV2SLS
from statsmodels.datasets import macrodata

import mddfast as mf

macro = macrodata.load_pandas().data.iloc[1:]  # the first quarter has no inflation
data = macro.assign(
    next_infl=macro["infl"].shift(-1),
    last_infl=macro["infl"].shift(),
    earlier_infl=macro["infl"].shift(2),
    last_unemp=macro["unemp"].shift(),
).dropna()

# The last inflation is outside the brackets, so it is a control. The error holds next quarter's
# surprise, so neighbouring errors are correlated.
formula = "infl ~ 1 + last_infl + [next_infl + unemp ~ earlier_infl + last_unemp]"
results = mf.IV.from_formula(formula, data).fit(cov_type="HAC")
print(results.summary())

tsls = IV2SLS.from_formula(formula, data).fit(cov_type="kernel")
table = pd.DataFrame(
    {"mddfast": results.params, "se": results.bse, "2SLS": tsls.params, "2SLS se": tsls.std_errors}
).loc[["last_infl", "next_infl", "unemp"]]
print(table.round(3))

confidence_set = results.anderson_rubin_set("next_infl", np.linspace(-1, 3, 21), draws=199, seed=0)
print("95% Anderson-Rubin set for next_infl:", np.round(confidence_set, 2).tolist())
