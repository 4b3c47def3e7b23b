"""y = 2·sin(3z) + e, whose objective has many local minima. Bounds turn on a global search."""

import numpy as np

import mddfast as mf

rng = np.random.default_rng(0)
z = rng.uniform(-2, 2, 2000)
y = 2 * np.sin(3 * z) + rng.normal(size=2000) * (0.5 + np.abs(z))

results = mf.MomentModel(
    lambda theta: y - theta[0] * np.sin(theta[1] * z),
    given=z,
    start={"amplitude": 1.0, "frequency": 15.0},
    bounds=[(0, 10), (0, 20)],
).fit()
print(results.summary())
print(results.wald_test("amplitude = 2, frequency = 3"))
