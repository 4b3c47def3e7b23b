"""The two random steps in choosing landmarks: a Poisson sample of rows, and k-means++ seeding."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, sqrt
from libc.stdint cimport uint64_t

from mddfast._kernels.threads cimport choose_threads, parallel_for

import numpy as np

cdef enum:
    BLOCK = 256
    ROWS_PER_TASK = 2048

cdef struct Scoring:
    const double* whitened
    ptrdiff_t rows
    ptrdiff_t q
    ptrdiff_t column_step
    uint64_t counter
    double* weights
    double* priorities


cdef inline uint64_t splitmix64(uint64_t state) noexcept nogil:
    state = (state ^ (state >> 30)) * 0xBF58476D1CE4E5B9ULL
    state = (state ^ (state >> 27)) * 0x94D049BB133111EBULL
    return state ^ (state >> 31)


cdef void score_rows(void* context, ptrdiff_t index, int thread) noexcept nogil:
    cdef const Scoring* job = <Scoring*>context
    cdef ptrdiff_t k, t, first = index * ROWS_PER_TASK, rows = min(ROWS_PER_TASK, job.rows - first)
    cdef double* weights = job.weights + first
    cdef double* ranks = job.priorities + first
    cdef const double* column
    cdef uint64_t bits, counter = job.counter + first
    for t in range(rows):
        weights[t] = 1.0
    for k in range(job.q):
        column = job.whitened + k * job.column_step + first
        for t in range(rows):
            weights[t] += column[t] * column[t]
    for t in range(rows):
        bits = splitmix64((counter + t) * 0x9E3779B97F4A7C15ULL)
        ranks[t] = <long long>((bits >> 11) + 1)
    for t in range(rows):
        ranks[t] = weights[t] * 9007199254740992.0 / ranks[t]


def priorities(const double[::1, :] whitened, uint64_t seed, uint64_t first_row, int threads):
    """Each row's weight w = 1 + ‖row‖², and its priority w/u for a uniform number u.

    Keeping the rows whose priority passes a threshold gives a Poisson sample with probabilities
    proportional to w. u is a hash of the seed and the row's position, so it does not depend on how
    the rows are split into chunks.
    """
    cdef ptrdiff_t n = whitened.shape[0], q = whitened.shape[1]
    out = np.empty((2, n))
    cdef double[:, ::1] scores = out
    cdef Scoring job = Scoring(
        &whitened[0, 0], n, q, whitened.strides[1] // sizeof(double),
        splitmix64(seed + 1) + first_row, &scores[0, 0], &scores[1, 0],
    )
    threads = choose_threads(threads, 8.0 * n * (q + 10))
    with nogil:
        parallel_for(score_rows, &job, (n + ROWS_PER_TASK - 1) // ROWS_PER_TASK, threads)
    return out[0], out[1]


cdef void update_gaps(
    const double* points, ptrdiff_t n, ptrdiff_t q, const double* centre, const double* floors,
    const double* weights, double* gaps, double* masses, double* block_totals,
) noexcept nogil:
    """Updates `gaps`, each point's squared distance to its nearest centre, for one new centre.

    `masses` are the points' unnormalised probabilities of being picked next, and `block_totals` are
    their sums by block, which make a draw a two-level search.
    """
    cdef double squares[BLOCK]
    cdef const double* column
    cdef double coordinate, gap, total
    cdef ptrdiff_t k, t, block, first, rows
    cdef bint changed
    for block in range((n - 1) // BLOCK + 1):
        first = block * BLOCK
        rows, changed = min(BLOCK, n - first), False
        for t in range(rows):
            squares[t] = 0.0
        for k in range(q):
            column, coordinate = points + k * n + first, centre[k]
            for t in range(rows):
                squares[t] += (column[t] - coordinate) * (column[t] - coordinate)
        for t in range(rows):
            if squares[t] < gaps[first + t]:
                gaps[first + t], gap, changed = squares[t], sqrt(squares[t]), True
                masses[first + t] = weights[first + t] * gap if gap > floors[first + t] else 0.0
        if changed:
            total = 0.0
            for t in range(rows):
                total += masses[first + t]
            block_totals[block] = total


cdef ptrdiff_t locate(const double* masses, ptrdiff_t count, double* target) noexcept nogil:
    """Inverts the cumulative sum of `masses` at `target`, or returns −1 if all are zero.

    It leaves in `target` the offset within the entry that it found.
    """
    cdef ptrdiff_t k, found = -1
    for k in range(count):
        if masses[k] > 0.0:
            found = k
            if target[0] < masses[k]:
                break
            target[0] -= masses[k]
    return found


def seed_centres(
    const double[::1, :] points, const double[::1] weights, const double[::1] floors,
    const double[:, ::1] centres, const double[::1] uniforms,
):
    """k-means++ seeding: picks a centre for each uniform number, and returns their row numbers.

    A point's probability is proportional to its weight times its distance from the nearest centre
    so far. It is zero if that distance is at most the point's entry of `floors`, so duplicates are
    never picked. There are fewer picks if no point is left.
    """
    cdef ptrdiff_t j, k, block, n = points.shape[0], q = points.shape[1]
    cdef ptrdiff_t count = (n - 1) // BLOCK + 1, known = centres.shape[0]
    if not n or not known or centres.shape[1] != q or not n == len(floors) == len(weights):
        raise ValueError("the centres do not fit the points")
    cdef double[::1] gaps = np.full(n, INFINITY), totals = np.zeros(count), centre = np.empty(q)
    cdef double[::1] masses = np.zeros(n)
    cdef double target
    picks = []
    for j in range(known + uniforms.shape[0]):
        if j < known:
            centre[:] = centres[j]
        else:
            target = 0.0
            for block in range(count):
                target += totals[block]
            target *= uniforms[j - known]
            block = locate(&totals[0], count, &target)
            if block < 0:
                break
            k = block * BLOCK
            k += locate(&masses[k], min(BLOCK, n - k), &target)
            picks.append(k)
            centre[:] = points[k]
        with nogil:
            update_gaps(
                &points[0, 0], n, q, &centre[0], &floors[0], &weights[0], &gaps[0], &masses[0],
                &totals[0],
            )
        PyErr_CheckSignals()
    return np.array(picks, dtype=np.intp)
