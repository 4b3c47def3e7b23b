"""What the tests of QuantileModel and IndexModel share."""

import numpy as np
import pandas as pd
import pytest

import mddfast as mf

import reference


def instrumented(rng, n=400, controls=2, strength=1.0):
    """Columns y, w0, w1, ..., d and z. Every coefficient of a regressor is 1."""
    w, (z, v, e) = rng.normal(size=(n, controls)), rng.normal(size=(3, n))
    d = strength * z + 0.3 * w.sum(axis=1) + v
    return pd.DataFrame(w).add_prefix("w").assign(d=d, z=z, y=d + w.sum(axis=1) + 0.8 * v + 0.6 * e)


def dense_instruments(
    controls, endogenous, x, weights, controls_in_distances, near=None, pairs=None, left=0.0
):
    """The weighted instruments, from the definitions. `x` is already in its metric."""
    n, w = len(x), weights / weights.mean()
    centring = np.eye(n) - w / n
    pairs = -reference.distances(x) if pairs is None else pairs
    k = w[:, None] * (centring @ pairs @ centring.T) * w
    c = reference.with_constant(controls)
    m = np.eye(n) - c @ np.linalg.solve(c.T * w @ c, c.T * w)
    g = m.T @ k @ m
    own = k @ controls if controls_in_distances else w[:, None] * controls
    return np.column_stack(
        [
            w,
            own,
            m.T @ reference.without_near_pairs(g, near, w[:, None] * left * w) @ m @ endogenous,
        ]
    )


def warned(model, message):
    with pytest.warns(mf.MddfastWarning) as caught:
        fit = model.fit()
    assert any(message in str(warning.message) for warning in caught)
    assert message in " ".join(str(fit.summary()).split())
    return fit
