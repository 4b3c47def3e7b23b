"""Sums that run down the rows: moving averages, and a two-regime regression at every split.

In the regression, the rows are sorted, the regressors z are orthonormal over all of them, and e
holds the residuals of one regime. With M = Σ z·zᵀ and s = Σ z·e over the head, the rows before the
split, the tail has I − M and −s. So a split lowers the residual sum of squares by
sᵀ·M⁻¹·s + sᵀ·(I − M)⁻¹·s.

The small systems of neighbouring splits are eliminated side by side, one in each SIMD lane, so
that the compiler vectorises across systems.
"""

from libc.math cimport NAN
from libc.string cimport memcpy

import numpy as np

cdef enum:
    SPLITS = 16  # at a time; their heads fill the first lanes and their tails the rest
    LANES = 32
    GATHERED = 256  # rows fetched together, so that their cache misses overlap


cdef inline void add_products(const double* row, Py_ssize_t p, double* sums) noexcept nogil:
    """Adds to [M, s], which is stored row by row from the diagonal on."""
    cdef Py_ssize_t i, j
    for i in range(p):
        for j in range(p + 1 - i):
            sums[j] += row[i] * row[i + j]
        sums += p + 1 - i


cdef inline void fill_lanes(
    const double* rows, Py_ssize_t count, Py_ssize_t p, double* sums, double* systems
) noexcept nogil:
    """Adds `count` rows to the sums, and stores the head's and the tail's system after each."""
    cdef Py_ssize_t i, j, k
    cdef double total
    for i in range(p):
        for j in range(i, p + 1):
            total = sums[0]
            for k in range(count):
                total += rows[k * (p + 1) + i] * rows[k * (p + 1) + j]
                systems[k], systems[SPLITS + k] = total, (i == j) - total
            sums[0] = total
            sums += 1
            systems += LANES


cdef inline void eliminate(
    double* row, Py_ssize_t p, double least_pivot, double* forms
) noexcept nogil:
    """sᵀ·M⁻¹·s in each lane, by Gaussian elimination in place."""
    cdef double inverse[LANES]
    cdef double multiplier[LANES]
    cdef double* later
    cdef Py_ssize_t width, i, j, k
    for k in range(LANES):
        forms[k] = 0.0
    for width in range(p + 1, 1, -1):
        for k in range(LANES):
            inverse[k] = row[k] if row[k] > least_pivot else NAN
        for k in range(LANES):
            inverse[k] = 1.0 / inverse[k]
            forms[k] += inverse[k] * row[(width - 1) * LANES + k] * row[(width - 1) * LANES + k]
        later = row + width * LANES
        for i in range(1, width - 1):
            for k in range(LANES):
                multiplier[k] = inverse[k] * row[i * LANES + k]
            for j in range(i, width):
                for k in range(LANES):
                    later[k] -= multiplier[k] * row[j * LANES + k]
                later += LANES
        row += width * LANES


def split_forms(
    const double[:, ::1] table, const Py_ssize_t[::1] order, Py_ssize_t skipped, double least_pivot
):
    """sᵀ·M⁻¹·s + sᵀ·(I − M)⁻¹·s after each row of `order` but the first `skipped`.

    A row of the table is [z, e]. M and s are the sums of z·zᵀ and z·e over the rows so far. The
    result is NaN where a pivot is not above `least_pivot`.
    """
    cdef Py_ssize_t t, k, start, count, lanes, p = table.shape[1] - 1, n = order.shape[0]
    if p < 1 or not 0 <= skipped <= n:
        raise ValueError("the arrays do not fit each other")
    for t in range(n):
        if not 0 <= order[t] < table.shape[0]:
            raise ValueError("a row is out of range")
    out = np.empty(n - skipped)
    cdef double[::1] result = out
    cdef double[::1] sums = np.zeros(p * (p + 3) // 2)
    cdef double[::1] systems = np.zeros(sums.shape[0] * LANES)
    cdef double[:, ::1] rows = np.empty((GATHERED, p + 1))
    cdef double forms[LANES]
    with nogil:
        start = 0
        while start < n:
            count = min(<Py_ssize_t>GATHERED, (skipped if start < skipped else n) - start)
            for t in range(count):
                memcpy(&rows[t, 0], &table[order[start + t], 0], (p + 1) * sizeof(double))
            if start < skipped:
                for t in range(count):
                    add_products(&rows[t, 0], p, &sums[0])
            else:
                t = 0
                while t < count:
                    lanes = min(<Py_ssize_t>SPLITS, count - t)
                    fill_lanes(&rows[t, 0], lanes, p, &sums[0], &systems[0])
                    eliminate(&systems[0], p, least_pivot, forms)
                    for k in range(lanes):
                        result[start - skipped + t + k] = forms[k] + forms[SPLITS + k]
                    t += lanes
            start += count
    return out


def past_means(const double[:] v, decays):
    """m_t = decay·m_(t−1) + (1 − decay)·v_(t−1) from m_0 = 0, with a column for each decay."""
    cdef const double[::1] kept = np.array(decays, np.float64)
    out = np.empty((v.shape[0], kept.shape[0]))
    out[:1] = 0.0
    cdef double[:, ::1] means = out
    cdef Py_ssize_t t, k
    with nogil:
        for t in range(1, v.shape[0]):
            for k in range(kept.shape[0]):
                means[t, k] = kept[k] * means[t - 1, k] + (1 - kept[k]) * v[t - 1]
    return out
