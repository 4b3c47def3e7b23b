"""Calls the product from Cython, without the GIL."""

from mddfast.cython_backend cimport MDDFAST_OK, distance_matmul

import numpy as np


def mean_distances(const double[:, ::1] x):
    """Each row's mean distance to all the rows."""
    cdef Py_ssize_t n = x.shape[0], q = x.shape[1]
    cdef double[::1] weights = np.full(n, 1.0 / n), out = np.empty(n)
    cdef int status
    with nogil:
        status = distance_matmul(&x[0, 0], n, q, &weights[0], 1, &out[0], 0)
    if status != MDDFAST_OK:
        raise ValueError(f"mddfast returned the code {status}")
    return np.asarray(out)
