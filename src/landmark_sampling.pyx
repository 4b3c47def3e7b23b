"""The two random steps in choosing landmarks: a Poisson sample of rows, and k-means++ seeding."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, sqrt
from libc.stdint cimport uint64_t

from mddfast._kernels.threads cimport choose_threads, parallel_for

import numpy as np

cdef enum:
    BLOCK = 256
    STRIDE = BLOCK + 8  # keeps the scratch columns in different cache sets
    FEW = 8
    ROWS_PER_TASK = 2048

cdef struct Scoring:
    const double* x
    ptrdiff_t rows
    ptrdiff_t q
    ptrdiff_t row_step
    ptrdiff_t column_step
    const double* means
    const double* root
    const double* bounds  # for any d, ‖root·d‖ is at most the length of d times these
    uint64_t counter
    double threshold
    double* scratch
    unsigned char* kept


cdef inline uint64_t splitmix64(uint64_t state) noexcept nogil:
    state = (state ^ (state >> 30)) * 0xBF58476D1CE4E5B9ULL
    state = (state ^ (state >> 27)) * 0x94D049BB133111EBULL
    return state ^ (state >> 31)


cdef inline double uniform(const Scoring* job, ptrdiff_t row) noexcept nogil:
    cdef uint64_t bits = splitmix64((job.counter + row) * 0x9E3779B97F4A7C15ULL)
    return <long long>((bits >> 11) + 1) / 9007199254740992.0


cdef inline void weigh(const Scoring* job, const double* deviations, double* out) noexcept nogil:
    """The weights of a few rows, whose sums then stay in registers."""
    cdef double whitened[FEW]
    cdef double totals[FEW]
    cdef double entry
    cdef ptrdiff_t j, k, t
    for t in range(FEW):
        totals[t] = 1.0
    for j in range(job.q):
        for t in range(FEW):
            whitened[t] = 0.0
        for k in range(j + 1):
            entry = job.root[j * job.q + k]
            for t in range(FEW):
                whitened[t] += entry * deviations[k * STRIDE + t]
        for t in range(FEW):
            totals[t] += whitened[t] * whitened[t]
    for t in range(FEW):
        out[t] = totals[t]


cdef inline void weigh_rows(
    const Scoring* job, const Py_ssize_t* rows, ptrdiff_t count, double* scratch, double* weights
) noexcept nogil:
    """The weights of up to a block of rows."""
    cdef ptrdiff_t k, t
    for k in range(job.q):
        for t in range(count):
            scratch[k * STRIDE + t] = job.x[rows[t] * job.row_step + k * job.column_step]
            scratch[k * STRIDE + t] -= job.means[k]
    for t in range((count + FEW - 1) // FEW):
        weigh(job, scratch + t * FEW, weights + t * FEW)


cdef void sample_rows(void* context, ptrdiff_t index, int thread) noexcept nogil:
    """A bound on the weights, which takes q operations a row, rules out most rows."""
    cdef const Scoring* job = <Scoring*>context
    cdef ptrdiff_t k, t, rows, count, step = job.row_step, first = index * ROWS_PER_TASK
    cdef ptrdiff_t end = min(first + ROWS_PER_TASK, job.rows)
    cdef double weights[BLOCK]
    cdef Py_ssize_t likely[BLOCK]
    cdef const double* column
    cdef double mean, scale, term
    while first < end:
        rows, count = min(BLOCK, end - first), 0
        for t in range(rows):
            weights[t], job.kept[first + t] = 1.001, False
        for k in range(job.q):
            column = job.x + first * step + k * job.column_step
            mean, scale = job.means[k], job.bounds[k]
            for t in range(rows):
                term = (column[t * step] - mean) * scale
                weights[t] += term * term
        for t in range(rows):
            likely[count] = first + t
            count += weights[t] >= job.threshold * uniform(job, first + t)
        weigh_rows(job, likely, count, job.scratch + thread * job.q * STRIDE, weights)
        for t in range(count):
            job.kept[likely[t]] = weights[t] / uniform(job, likely[t]) >= job.threshold
        first += BLOCK


def poisson_sample(
    const double[:, :] x, const double[::1] means, const double[:, ::1] root,
    const double[::1] bounds, double threshold, uint64_t seed, uint64_t first_row, int threads,
):
    """The rows whose priority is at least the threshold, with their weights and priorities.

    A row's weight is w = 1 + ‖root·(x − means)‖², for a lower triangular root. Its priority is w/u
    for a uniform number u, so it is kept with a probability proportional to w. u is a hash of the
    seed and the row's position, so it does not depend on how the rows are split into chunks.
    """
    cdef ptrdiff_t k, n = x.shape[0], q = x.shape[1], size = sizeof(double)
    if not n or not q == len(means) == len(bounds) == root.shape[0] == root.shape[1]:
        raise ValueError("the moments do not fit the rows")
    threads = choose_threads(threads, 4.0 * n * (q + 20))
    cdef double[::1] scratch = np.zeros(threads * q * STRIDE)
    cdef unsigned char[::1] kept = np.empty(n, np.uint8)
    cdef Scoring job = Scoring(
        &x[0, 0], n, q, x.strides[0] // size, x.strides[1] // size, &means[0], &root[0, 0],
        &bounds[0], splitmix64(seed + 1) + first_row, threshold, &scratch[0], &kept[0],
    )
    with nogil:
        parallel_for(sample_rows, &job, (n + ROWS_PER_TASK - 1) // ROWS_PER_TASK, threads)
    positions = np.flatnonzero(np.asarray(kept).view(bool))
    scores = np.empty((2, len(positions)))
    cdef const Py_ssize_t[::1] rows = positions
    cdef double[:, ::1] out = scores
    cdef double weights[BLOCK]
    with nogil:
        for k in range(rows.shape[0]):
            if k % BLOCK == 0:
                weigh_rows(&job, &rows[k], min(BLOCK, rows.shape[0] - k), job.scratch, weights)
            out[0, k], out[1, k] = weights[k % BLOCK], weights[k % BLOCK] / uniform(&job, rows[k])
    return positions, scores[0], scores[1]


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
