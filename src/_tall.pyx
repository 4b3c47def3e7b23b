"""Sums and products of tall, thin arrays, each in one sweep.

They run on the caller's thread, because BLAS threads that are still spinning would slow the
pairwise product that follows. Sums are taken block by block, which bounds their rounding.
"""

from libc.float cimport DBL_MAX
from libc.math cimport fabs, sqrt

import numpy as np

cdef extern from "compensated.h" nogil:
    void mdd_add_compensated(double* total, double* error, double term)

cdef enum:
    BLOCK = 512

cdef object empty = np.empty


cdef inline Py_ssize_t blocks(Py_ssize_t n) noexcept nogil:
    return (n + BLOCK - 1) // BLOCK


cdef const double[:, :] by_columns(array):
    cdef const double[:, :] view = array
    if view.shape[0] > 1 and view.strides[0] != sizeof(double):
        return np.asfortranarray(array)
    return view


cdef inline double dot(const double* a, const double* b, Py_ssize_t n) noexcept nogil:
    cdef double parts[8]
    cdef Py_ssize_t t, k, whole = n - n % 8
    for k in range(8):
        parts[k] = 0.0
    for t in range(0, whole, 8):
        for k in range(8):
            parts[k] += a[t + k] * b[t + k]
    for t in range(whole, n):
        parts[0] += a[t] * b[t]
    for k in range(4):
        parts[k] += parts[k + 4]
    return (parts[0] + parts[2]) + (parts[1] + parts[3])


cdef inline double total_of(const double* a, Py_ssize_t n) noexcept nogil:
    cdef double s0 = 0.0, s1 = 0.0, s2 = 0.0, s3 = 0.0
    cdef Py_ssize_t t, whole = n - n % 4
    for t in range(0, whole, 4):
        s0, s1, s2, s3 = s0 + a[t], s1 + a[t + 1], s2 + a[t + 2], s3 + a[t + 3]
    for t in range(whole, n):
        s0 += a[t]
    return (s0 + s2) + (s1 + s3)


cdef double largest_of(const double* a, Py_ssize_t n) noexcept nogil:
    """NaN if any value is."""
    cdef double size = 0.0
    cdef Py_ssize_t t
    for t in range(n):
        if not fabs(a[t]) <= size:
            size = fabs(a[t])
            if size != size:
                break
    return size


cdef double root_mean_square_of(const double* a, Py_ssize_t n) noexcept nogil:
    cdef double size, total = 0.0
    cdef Py_ssize_t t
    for t in range(blocks(n)):
        total += dot(a + t * BLOCK, a + t * BLOCK, min(BLOCK, n - t * BLOCK))
    if 1e-200 < total < 1e200:
        return sqrt(total / n)
    size, total = largest_of(a, n), 0.0
    if not 0.0 < size <= DBL_MAX:
        return size
    for t in range(n):
        total += (a[t] / size) * (a[t] / size)
    return size * sqrt(total / n)


def column_sizes(array, bint by_squares):
    """Each column's root mean square, or else its largest magnitude."""
    cdef const double[:, :] a = by_columns(array)
    cdef Py_ssize_t k, n = a.shape[0]
    out = empty(a.shape[1])
    cdef double[::1] sizes = out
    with nogil:
        for k in range(a.shape[1]):
            sizes[k] = root_mean_square_of(&a[0, k], n) if by_squares else largest_of(&a[0, k], n)
    return out


def centre(const double[:, :] a):
    """A column-major copy without the column means, those means, and the standard deviations."""
    cdef Py_ssize_t k, t, block, first, count, n = a.shape[0]
    if n == 0:
        raise ValueError("the kernels need at least one row")
    out, figures = empty((n, a.shape[1]), order="F"), empty((2, a.shape[1]))
    cdef double[::1, :] columns = out
    cdef double[:, ::1] summary = figures
    cdef double* column
    cdef double origin, total, error
    with nogil:
        for k in range(a.shape[1]):
            # Taking out the first value first keeps an offset out of the rounding.
            column, origin, total, error = &columns[0, k], a[0, k], 0.0, 0.0
            for block in range(blocks(n)):
                first = block * BLOCK
                count = min(BLOCK, n - first)
                for t in range(first, first + count):
                    column[t] = a[t, k] - origin
                mdd_add_compensated(&total, &error, total_of(column + first, count))
            total = (total + error) / n
            for t in range(n):
                column[t] -= total
            summary[0, k], summary[1, k] = origin + total, root_mean_square_of(column, n)
    return out, figures[0], figures[1]


def cross(left, right):
    """leftᵀ·right."""
    cdef const double[:, :] a = by_columns(left)
    cdef const double[:, :] b = a if right is left else by_columns(right)
    cdef Py_ssize_t i, j, block, first, n = a.shape[0]
    cdef bint symmetric = right is left
    if b.shape[0] != n:
        raise ValueError("the arrays do not fit each other")
    out = np.zeros((a.shape[1], b.shape[1]))
    cdef double[:, ::1] sums = out
    with nogil:
        for block in range(blocks(n)):
            first = block * BLOCK
            for i in range(a.shape[1]):
                for j in range(i if symmetric else 0, b.shape[1]):
                    sums[i, j] += dot(&a[first, i], &b[first, j], min(BLOCK, n - first))
                    if symmetric:
                        sums[j, i] = sums[i, j]
    return out


def times(tall, const double[:, :] matrix, double[::1, :] out, const double[:] row_weights):
    """Sets out = tall·matrix, times the weights of its rows if any. They must not overlap."""
    cdef const double[:, :] a = by_columns(tall)
    cdef Py_ssize_t i, j, t, block, first, count, n = a.shape[0]
    cdef const double* source
    cdef double* target
    cdef double weight
    if (
        a.shape[1] != matrix.shape[0] or out.shape[0] != n or out.shape[1] != matrix.shape[1]
        or (row_weights is not None and row_weights.shape[0] != n)
    ):
        raise ValueError("the arrays do not fit each other")
    with nogil:
        for block in range(blocks(n)):
            first = block * BLOCK
            count = min(BLOCK, n - first)
            for j in range(matrix.shape[1]):
                target = &out[first, j]
                for t in range(count):
                    target[t] = 0.0
                for i in range(a.shape[1]):
                    source, weight = &a[first, i], matrix[i, j]
                    for t in range(count):
                        target[t] += weight * source[t]
                if row_weights is not None:
                    for t in range(count):
                        target[t] *= row_weights[first + t]


def whitening(const double[:, :] gram, double weakest):
    """An upper triangular W with Wᵀ·gram·W = I, by Gram–Schmidt in gram's inner product.

    Returns None unless every eigenvalue of the correlation matrix is surely above `weakest`.
    """
    cdef Py_ssize_t i, j, k, p = gram.shape[0]
    cdef double overlap, left, trace_of_inverse = 0.0
    if gram.shape[1] != p:
        raise ValueError("the matrix is not square")
    out = np.zeros((p, p))
    cdef double[:, ::1] w = out
    for j in range(p):
        w[j, j], left = 1.0, gram[j, j]
        for k in range(j):
            overlap = 0.0
            for i in range(k + 1):
                overlap += w[i, k] * gram[i, j]
            left -= overlap * overlap
            for i in range(k + 1):
                w[i, j] -= overlap * w[i, k]
        if not left > weakest * gram[j, j]:
            return None
        for i in range(j + 1):
            w[i, j] /= sqrt(left)
            trace_of_inverse += w[i, j] * w[i, j] * gram[i, i]
    return out if trace_of_inverse * weakest < 1.0 else None
