"""The distance product for other Cython code; cython_backend.pxd has the contract."""

from libc.math cimport isfinite

from mddfast._kernels.pairwise cimport multiply_once


cdef bint all_finite(const double* values, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(count):
        if not isfinite(values[k]):
            return False
    return True


cdef int distance_matmul(
    const double* x, Py_ssize_t n, Py_ssize_t q, const double* v, Py_ssize_t m, double* out,
    int threads,
) noexcept nogil:
    if n < 1 or q < 1 or m < 1 or not x or not v or not out:
        return MDDFAST_BAD_INPUT
    if not all_finite(x, n * q) or not all_finite(v, n * m):
        return MDDFAST_BAD_INPUT
    return multiply_once(x, n, q, v, m, out, threads)
