"""Long-double products, and inputs that are hard on them."""

import numpy as np

import reference

TOLERANCE = 1e-12

AWKWARD_POINTS = {
    "plain": lambda x: x,
    "offset": lambda x: x + 1e12,
    "huge": lambda x: x * 1e170,
    "tiny": lambda x: x * 1e-170,
    "ties": np.round,
    "duplicates": lambda x: x[np.arange(len(x)) % 37],
    "heavy tails": lambda x: 1 / x**3,
    "outlier": lambda x: np.vstack([x[:1] * 1e15, x[1:]]),
    "far clusters": lambda x: x + 1e9 * np.sign(x[:, :1]),
    "mixed units": lambda x: x * np.logspace(-9, 9, x.shape[1]),
    "constant": lambda x: np.full_like(x, 1e300),
}


def distances(x):
    return reference.distances(x, np.longdouble)


def assert_product(found, matrix, v):
    """Each entry is within TOLERANCE of the sum of its terms' magnitudes."""
    matrix, v = np.asarray(matrix, np.longdouble), np.asarray(v, np.longdouble)
    assert found.shape == v.shape
    assert found.dtype == np.float64
    error, size = np.abs(found - matrix @ v), np.abs(matrix) @ np.abs(v)
    wrong = ~(error <= TOLERANCE * size)
    assert not wrong.any(), f"errors {error[wrong][:3]} in sums of size {size[wrong][:3]}"


def layouts(a):
    """The same values, stored in other ways."""
    read_only = a.copy()
    read_only.flags.writeable = False
    spaced = np.full((2 * len(a), 3 * a.shape[1]), np.nan)
    spaced[::2, ::3] = a
    return [read_only, np.asfortranarray(a), spaced[::2, ::3], a[::-1, ::-1].copy()[::-1, ::-1]]
