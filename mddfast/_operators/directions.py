"""The directions of the sliced engine: random orthonormal frames that cover the sphere evenly.

The engine averages |wᵀx| over directions w. An orthonormal frame integrates the second-degree
spherical harmonics of that function exactly. Rotating the frames to repel each other cancels most
of the next degree too. The repulsion favours no orientation, so each direction stays uniform on the
sphere.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from mddfast._common.types import Array

_FRAMES_ROTATED_TOGETHER = 32
_MOST_DIMENSIONS_ROTATED = 24  # above it, random frames are nearly as even
_DESCENT_STEPS, _RATE, _MOMENTUM = 40, 0.1, 0.8


def _orthonormal(frames: Array) -> Array:
    """Gram–Schmidt on the rows of each frame."""
    columns, triangles = np.linalg.qr(frames.swapaxes(1, 2))
    signs = np.where(np.diagonal(triangles, axis1=1, axis2=2) < 0, -1.0, 1.0)
    return columns.swapaxes(1, 2) * signs[:, :, None]


def _random_frames(q: int, count: int, seed: int, group: int) -> Array:
    return _orthonormal(np.random.default_rng([group, seed]).standard_normal((count, q, q)))


@lru_cache(maxsize=16)
def _repelled_frames(q: int, count: int, seed: int, group: int) -> Array:
    """Random frames, rotated by gradient descent with momentum to lower the slicing error."""
    frames = _random_frames(q, count, seed, group)
    velocity = np.zeros_like(frames)
    for _ in range(_DESCENT_STEPS):
        directions = frames.reshape(-1, q)
        cosines = np.clip(np.einsum("ik,jk->ij", directions, directions), -1.0, 1.0)
        np.fill_diagonal(cosines, 0.0)
        # Over unit x, the mean squared slicing error has a term for each pair of directions, and
        # that term's derivative in their cosine is proportional to arcsin(cosine).
        push = np.einsum("ij,jk->ik", np.arcsin(cosines) - cosines, directions)
        torque = push.reshape(frames.shape) @ frames.swapaxes(1, 2)
        velocity = _MOMENTUM * velocity + _RATE * (torque - torque.swapaxes(1, 2))
        frames = _orthonormal(frames - velocity @ frames)
    return frames


def random_directions(q: int, count: int, seed: int) -> Iterator[Array]:
    """Unit vectors that are uniform on the sphere, and orthogonal in frames of q."""
    together = _FRAMES_ROTATED_TOGETHER if q <= _MOST_DIMENSIONS_ROTATED else 1
    group = 0
    while count > 0:
        frames = min(max(count // q, 1), together)
        draw = _repelled_frames if frames > 1 else _random_frames
        directions = draw(q, frames, seed, group).reshape(-1, q)
        yield from directions[:count]
        count, group = count - len(directions), group + 1
