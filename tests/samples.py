"""Data that several test modules use."""

import numpy as np


def regression(rng, n=120, p=2, equations=None):
    """y, z and instruments x, with heteroskedastic errors that are correlated with z."""
    x = rng.normal(size=(n, p + 1))
    shock = rng.normal(size=(n, 1))
    z = x[:, :p] + 0.5 * x[:, 1:] ** 2 + 0.5 * shock
    errors = (shock + rng.normal(size=(n, equations or 1))) * (0.5 + np.abs(x[:, :1]))
    y = 1.0 + z @ rng.normal(size=(p, equations or 1)) + errors
    return (y if equations else y[:, 0]), z, x


def assert_same_fit(found, expected, rtol=1e-9):
    """The estimates agree to a share of their standard errors, and those relatively."""
    bse = np.asarray(expected.bse)
    gaps = (np.asarray(found.params) - np.asarray(expected.params)) / bse
    np.testing.assert_allclose(gaps, 0, atol=rtol)
    np.testing.assert_allclose(found.bse, bse, rtol=rtol)
