"""Slow, dense implementations written from the definitions, to test against."""

from types import SimpleNamespace

import numpy as np


def columns(a):
    a = np.asarray(a, dtype=float)
    return a.reshape(len(a), -1)


def distances(x, dtype=np.float64):
    x = columns(x).astype(dtype)
    return np.sqrt(((x[:, None] - x[None]) ** 2).sum(axis=2))


def dominance(x):
    """A[t, s] = 1 if row s is at most row t in every column."""
    x = columns(x)
    return (x[None] <= x[:, None]).all(axis=2).astype(float)


def weight_matrix(x, method):
    n = len(x)
    if method == "dl":
        return dominance(x).T @ dominance(x) / n
    centring = np.eye(n) if method == "icm" else np.eye(n) - 1 / n
    if method == "gaussian":
        return centring @ np.exp(-(distances(x) ** 2) / (2 * columns(x).shape[1])) @ centring
    return -centring @ distances(x) @ centring


def objective(x, h, method="mdd"):
    h = columns(h)
    return np.trace(h.T @ weight_matrix(x, method) @ h) / len(h) ** 2


def influence_maps(x, jacobian, method="mdd", zero_mean=()):
    """W, of shape (n, d, l), such that row t's influence is W[t] @ h[t]."""
    n, l, d = jacobian.shape
    select = np.eye(l)[list(zero_mean)]
    u = np.einsum("ts,sld->tld", weight_matrix(x, method), jacobian) / n
    curvature = np.einsum("tld,tle->de", u, jacobian) / n
    g = select @ jacobian.mean(axis=0)
    system = np.block([[curvature, g.T], [g, np.zeros((len(g), len(g)))]])
    sides = np.concatenate([u.transpose(0, 2, 1), np.tile(select, (n, 1, 1))], axis=1)
    return -np.linalg.inv(system)[:d] @ sides


def influence(x, h, jacobian, method="mdd", zero_mean=()):
    return np.einsum("tdl,tl->td", influence_maps(x, jacobian, method, zero_mean), columns(h))


def robust_covariance(psi):
    return psi.T @ psi / len(psi) ** 2


def hac_covariance(psi, maxlags, times=None):
    times = np.arange(len(psi)) if times is None else np.asarray(times)
    weights = np.maximum(0, 1 - np.abs(times[:, None] - times) / (maxlags + 1))
    return psi.T @ weights @ psi / len(psi) ** 2


def cluster_covariance(psi, groups):
    groups = np.asarray(groups)
    return psi.T @ (groups[:, None] == groups) @ psi / len(psi) ** 2


def linear_fit(y, z, x, method="mdd", zero_mean=False):
    """`z` holds every regressor, the constant too."""
    y, z = columns(y), columns(z)
    l = y.shape[1]
    jacobian = -np.array([np.kron(np.eye(l), row) for row in z])
    selected = range(l) if zero_mean and method == "mdd" else ()
    params = influence(x, y, jacobian, method, selected).mean(axis=0)
    resid = y + jacobian @ params
    maps = influence_maps(x, jacobian, method, selected)
    psi = np.einsum("tdl,tl->td", maps, resid)
    cov = robust_covariance(psi)
    return SimpleNamespace(
        params=params, resid=resid, psi=psi, cov=cov, bse=np.sqrt(cov.diagonal()),
        maps=maps, jacobian=jacobian,
    )  # fmt: skip


def with_constant(z):
    return np.column_stack([np.ones(len(z)), z])


def lagged(y, lags, start):
    """Lag 1 of every series, then lag 2 and so on, for the rows from `start`."""
    y = columns(y)
    return np.hstack([y[start - lag : len(y) - lag] for lag in range(1, lags + 1)])


def dummies(*factors):
    return np.hstack([1.0 * (np.asarray(one)[:, None] == np.unique(one)) for one in factors])


def annihilator(controls, weights):
    """M, which leaves the residuals of weighted least squares on the controls."""
    roots = np.sqrt(weights)[:, None]
    return np.eye(len(controls)) - controls @ np.linalg.pinv(roots * controls, 1e-10) * roots.T


def whiten(x, weights=None):
    x = columns(x)
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(x.T, aweights=weights, ddof=0)))
    kept = variances > 1e-12 * variances[-1]
    return x @ axes[:, kept] / np.sqrt(variances[kept])


def just_identified(y, z, instruments, weights):
    """Weighted IV. `psi` is scaled as for the covariances above."""
    maps = np.linalg.solve(instruments.T @ (weights[:, None] * z), instruments.T * weights).T
    params = maps.T @ y
    resid = y - z @ params
    psi = len(y) * maps * resid[:, None]
    bse = np.sqrt(robust_covariance(psi).diagonal())
    return SimpleNamespace(
        params=params, resid=resid, psi=psi, bse=bse, z=z, instruments=instruments
    )


def absorbed_fit(y, z, x, effects, weights):
    """MDD with the dummies `effects` taken out. `x` is None for the demeaned regressors."""
    m = annihilator(effects, weights)
    z = m @ columns(z)
    instruments = -m @ distances(z if x is None else x) @ (weights[:, None] * z)
    return just_identified(m @ y, z, instruments, weights)


def jackknife_kernel(x, weights):
    centring = annihilator(np.ones((len(x), 1)), weights)
    kernel = -centring @ distances(whiten(x, weights)) @ centring.T
    return kernel - np.diag(kernel.diagonal())


def jackknife_fit(y, controls, d, x, weights=None, effects=None):
    """`controls` holds the constant too. The dummies `effects` are taken out and not reported."""
    n, d = len(y), columns(d)
    weights = np.ones(n) if weights is None else weights
    within = np.eye(n) if effects is None else annihilator(effects, weights)
    m = annihilator(controls if effects is None else np.hstack([controls, effects]), weights)
    kernel, both = jackknife_kernel(x, weights), m @ np.column_stack([y, d])
    weighted = weights[:, None] * both
    ratio = np.linalg.solve(both.T @ weighted, weighted.T @ kernel @ weighted)
    instruments = (m @ kernel @ weighted - np.linalg.eigvals(ratio).real.min() * both)[:, 1:]
    z, instruments = within @ np.hstack([controls, d]), np.hstack([within @ controls, instruments])
    return just_identified(within @ y, z, instruments, weights)
