"""An instrument that is uncorrelated with the regressor, yet predicts it. Linear IV fails here."""

import numpy as np

import mddfast as mf

rng = np.random.default_rng(0)
instrument, shock = rng.normal(size=(2, 5000))
z = instrument**2 + shock
y = 1 + 0.5 * z + shock + rng.normal(size=5000)

results = mf.IV(y, None, z, instrument).fit()
print(results.summary())
print(results.first_stage())
print("The true slope is 0.5.")
print(f"Least squares: {np.polyfit(z, y, 1)[0]:.3f}")
print(f"Linear IV: {np.cov(instrument, y)[0, 1] / np.cov(instrument, z)[0, 1]:.3f}")
