"""Slow, dense implementations written from the definitions, to test against."""

import math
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


def pair_weights(x, method, weights=None):
    """A method's weight between each two rows, before any centring."""
    if method == "dl":
        below = dominance(x)
        return (below.T if weights is None else below.T * weights) @ below / len(x)
    if method == "gaussian":
        return np.exp(-(distances(x) ** 2) / (2 * columns(x).shape[1]))
    return -distances(x)


def nystrom(pairs, landmarks):
    """The weights as interpolated from some rows. Distances are bordered by ones."""
    features, inner = pairs[:, landmarks], pairs[np.ix_(landmarks, landmarks)]
    if not pairs.diagonal().any():
        ones = np.ones((len(landmarks), 1))
        features, inner = with_constant(features), np.block([[0, ones.T], [ones, inner]])
    return features @ np.linalg.solve(inner, features.T)


def sliced_distances(x, directions):
    """The mean distance along the directions, over E|w₁| for w uniform on the sphere."""
    q = x.shape[1]
    mean_length = math.gamma(q / 2) / math.gamma((q + 1) / 2) / math.sqrt(math.pi)
    return np.mean([distances(x @ w) for w in directions], axis=0) / mean_length


def weight_matrix(x, method):
    n = len(x)
    centring = np.eye(n) if method in ("dl", "icm") else np.eye(n) - 1 / n
    return centring @ pair_weights(x, method) @ centring


def objective(x, h, method="mdd"):
    h = columns(h)
    return np.trace(h.T @ weight_matrix(x, method) @ h) / len(h) ** 2


def influence_maps(x, jacobian, method="mdd", zero_mean=()):
    """W, of shape (n, d, l), such that row t's influence is W[t] @ h[t]."""
    return minimum_maps(weight_matrix(x, method), jacobian, zero_mean, np.ones(len(x)))


def minimum_maps(kernel, jacobian, zero_mean, weights):
    """The influence maps of the minimum of hᵀKh, where some equations have a weighted mean of 0."""
    n, l, d = jacobian.shape
    select = weights[:, None, None] * np.eye(l)[list(zero_mean)]
    u = np.einsum("ts,sld->tld", kernel, jacobian) / n
    curvature = np.einsum("tld,tle->de", u, jacobian) / n
    g = (select @ jacobian).mean(axis=0)
    system = np.block([[curvature, g.T], [g, np.zeros((len(g), len(g)))]])
    sides = np.concatenate([u.transpose(0, 2, 1), select], axis=1)
    return -np.linalg.inv(system)[:d] @ sides


def root_maps(instruments, jacobian):
    """The influence maps of the root of instrumentsᵀ·h, for one equation."""
    n = len(jacobian)
    return -n * np.linalg.solve(instruments.T @ jacobian[:, 0], instruments.T).T[:, :, None]


def iterated_fit(moments, maps_of, start):
    """Steps by the mean influence until it vanishes. `moments` gives h and its Jacobian."""
    params = np.array(start, dtype=float)
    for _ in range(500):
        resid, jacobian = moments(params)
        maps = maps_of(jacobian)
        psi = np.einsum("tdl,tl->td", maps, resid)
        if np.abs(step := psi.mean(axis=0)).max() < 1e-11:
            return SimpleNamespace(
                params=params, resid=resid, jacobian=jacobian, maps=maps, psi=psi
            )
        params += step / max(1.0, 4 * np.abs(step).max())
    raise AssertionError("The reference did not converge.")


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


def cosine_covariance(psi):
    n = len(psi)
    count = int(0.4 * n ** (2 / 3))
    sums = np.cos(np.pi * np.outer(np.arange(1, count + 1), np.arange(n) + 0.5) / n) @ psi
    return 2 * sums.T @ sums / count / n**2


def hc3_covariance(fit, other_leverage=0.0):
    """Each residual is divided by one minus its leverage, some of which may be that of effects."""
    n, l = fit.resid.shape
    kept = np.reshape(1 - other_leverage, (-1, 1, 1)) * np.eye(l) + fit.jacobian @ fit.maps / n
    return robust_covariance((fit.maps @ np.linalg.solve(kept, fit.resid[:, :, None]))[:, :, 0])


def cluster_jackknife(fit, groups):
    """Solves the fit's equations again without each cluster, with the instruments held fixed."""
    slopes = fit.maps @ fit.jacobian
    changes = [
        np.linalg.solve(slopes[groups != g].sum(axis=0), fit.psi[groups != g].sum(axis=0))
        for g in np.unique(groups)
    ]
    return np.transpose(changes) @ changes * (len(changes) - 1) / len(changes)


def two_way(covariance, first, second):
    """Cameron, Gelbach and Miller's sum, as eigenvalues at unit scale.

    One that is under a tenth of the larger one-way variance in its direction gives way to that.
    """
    one_way = covariance(first), covariance(second)
    variances = sum(one_way).diagonal()
    scales = np.sqrt(np.outer(variances, variances))
    cells = first * (second.max() + 1) + second
    values, vectors = np.linalg.eigh((sum(one_way) - covariance(cells)) / scales)
    larger = np.max([np.diag(vectors.T @ (one / scales) @ vectors) for one in one_way], axis=0)
    return vectors * np.where(values < larger / 10, larger, values) @ vectors.T * scales


def linear_fit(y, z, x, method="mdd", zero_mean=False):
    """`z` holds every regressor, the constant too."""
    y, z = columns(y), columns(z)
    l = y.shape[1]
    jacobian = -np.array([np.kron(np.eye(l), row) for row in z])
    selected = range(l) if zero_mean and method in ("mdd", "gaussian") else ()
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


def without_near_pairs(kernel, near=None, left=0.0):
    """`near` marks the pairs of rows whose errors are dependent: by default, each with itself.

    `left` is what remains of their weights, if an approximation does not remove them exactly.
    """
    return np.where(np.eye(len(kernel), dtype=bool) if near is None else near, left, kernel)


def jackknife_kernel(x, weights, near=None, pairs=None, left=0.0):
    """K°. `pairs` are the weights between rows, by default MDD's for the whitened x."""
    centring = annihilator(np.ones((len(x), 1)), weights)
    pairs = -distances(whiten(x, weights)) if pairs is None else pairs
    return without_near_pairs(centring @ pairs @ centring.T, near, left)


def jackknife_fit(y, controls, d, x, weights=None, effects=None, near=None, pairs=None, left=0.0):
    """`controls` holds the constant too. The dummies `effects` are taken out and not reported."""
    n, d = len(y), columns(d)
    weights = np.ones(n) if weights is None else weights
    within = np.eye(n) if effects is None else annihilator(effects, weights)
    m = annihilator(controls if effects is None else np.hstack([controls, effects]), weights)
    kernel, both = jackknife_kernel(x, weights, near, pairs, left), m @ np.column_stack([y, d])
    weighted = weights[:, None] * both
    ratio = np.linalg.solve(both.T @ weighted, weighted.T @ kernel @ weighted)
    instruments = (m @ kernel @ weighted - np.linalg.eigvals(ratio).real.min() * both)[:, 1:]
    z, instruments = within @ np.hstack([controls, d]), np.hstack([within @ controls, instruments])
    return just_identified(within @ y, z, instruments, weights)
