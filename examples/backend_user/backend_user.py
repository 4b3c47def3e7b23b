"""Two uses of mddfast's backend. Run it as a module to check both against SciPy."""

from typing import Any

import numpy as np
from backend_user_core import mean_distances
from scipy.sparse.linalg import eigsh
from scipy.spatial.distance import cdist

from mddfast.backend import DistanceOperator


def medoid(x: Any) -> int:
    """The row nearest to all the others, through the Cython interface."""
    return int(mean_distances(np.ascontiguousarray(x, dtype=float)).argmin())


def spectral_radius(x: Any) -> float:
    """The largest eigenvalue of the distance matrix, which is packed once for all iterations."""
    return float(eigsh(DistanceOperator(x), k=1, return_eigenvectors=False)[0])


if __name__ == "__main__":
    points = np.random.default_rng(0).normal(size=(500, 3))
    distances = cdist(points, points)
    np.testing.assert_allclose(mean_distances(points), distances.mean(axis=1))
    np.testing.assert_allclose(spectral_radius(points), np.linalg.eigvalsh(distances)[-1])
    with np.testing.assert_raises(ValueError):
        mean_distances(np.full((3, 2), np.nan))
    print(f"The medoid is row {medoid(points)}, and both interfaces agree with SciPy.")
