"""Fits a model with an installed mddfast, and checks it against a dense computation."""

import numpy as np

import mddfast as mf

rng = np.random.default_rng(0)
x = rng.normal(size=(1000, 2))
y = x @ [1.0, 2.0] + rng.normal(size=1000)
z = x - x.mean(axis=0)
u = np.linalg.norm(x[:, None] - x, axis=2) @ z
results = mf.LinearModel(y, x).fit()
np.testing.assert_allclose(results.params[1:], np.linalg.solve(u.T @ z, u.T @ (y - y.mean())))
print(results.summary(), results.spec_test(19), mf.backend.info(), sep="\n")
