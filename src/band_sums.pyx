"""Sums over the pairs next to the diagonal of K, for the block jackknife and the bias ratio.

K_ts = r_t + r_s − r̄ − D_ts, where D is the distance or the negated Gaussian weight, and r holds
its row means. Exact means would cost O(n²), so they are taken over a sample of reference rows. Rows
are copied a block at a time into a small workspace, so that the inner loops vectorise.
"""

cimport cython
from libc.math cimport exp, sqrt
from libc.stdlib cimport calloc, free

from mddfast._kernels.threads cimport choose_threads, parallel_for

import numpy as np

cdef double GOLDEN = 0.6180339887498949


cdef void distances_to_point(
    const double* x, Py_ssize_t stride, Py_ssize_t q, const double* point, Py_ssize_t step,
    Py_ssize_t count, double* out, bint gaussian,
) noexcept nogil:
    """D for one point. Coordinates are `stride` apart in x and `step` in it."""
    cdef Py_ssize_t k, t
    cdef double coordinate
    for t in range(count):
        out[t] = 0.0
    for k in range(q):
        coordinate = point[k * step]
        for t in range(count):
            out[t] += (x[k * stride + t] - coordinate) * (x[k * stride + t] - coordinate)
    if gaussian:
        for t in range(count):
            out[t] = -exp(-0.5 * out[t])
    else:
        for t in range(count):
            out[t] = sqrt(out[t])


cdef inline Py_ssize_t reference_row(Py_ssize_t s, Py_ssize_t count, Py_ssize_t n) noexcept nogil:
    """A golden-ratio sequence covers the rows evenly and has no seasonal period."""
    return s if count >= n else <Py_ssize_t>(((s + 0.5) * GOLDEN % 1.0) * n)


def reference_rows(Py_ssize_t n, Py_ssize_t count):
    """The rows that `band_sums` takes as its references, unless it is given some."""
    return np.array([reference_row(s, count, n) for s in range(min(count, n))], dtype=np.intp)


cdef double mean_of(const double* values, const double* weights, Py_ssize_t count) noexcept nogil:
    """The mean under weights that sum to one. Partial sums hide the latency of addition."""
    cdef double parts[8]
    cdef double total = 0.0
    cdef Py_ssize_t t, k
    for k in range(8):
        parts[k] = 0.0
    for t in range(count // 8):
        for k in range(8):
            parts[k] += values[8 * t + k] * weights[8 * t + k]
    for t in range(count - count % 8, count):
        total += values[t] * weights[t]
    for k in range(4):
        total += parts[k] + parts[k + 4]
    return total


cdef bint is_gaussian(str weight) except -1:
    if weight not in ("distance", "gaussian"):
        raise ValueError(f"sums over near pairs have no weight {weight!r}")
    return weight == "gaussian"


cdef enum:
    CHUNK = 256
    TASKS_PER_SAMPLE = 8


cdef struct Ranges:
    const double* x
    const double* v
    const Py_ssize_t* starts
    const Py_ssize_t* stops
    double* out
    Py_ssize_t n
    Py_ssize_t q
    Py_ssize_t m
    bint gaussian


cdef void add_to_chunk(void* context, ptrdiff_t index, int thread) noexcept nogil:
    """Nearness is symmetric, so each row t adds to those in its range, which vectorises."""
    cdef const Ranges* job = <Ranges*>context
    cdef Py_ssize_t low = index * CHUNK, high = min(low + CHUNK, job.n), n = job.n
    cdef Py_ssize_t t, s, k, first, count, end = job.stops[high - 1]
    cdef double weights[CHUNK]
    cdef double value
    cdef double* target
    for t in range(low, high):
        end = max(end, job.stops[t])
    for t in range(job.starts[low], end):
        first = max(job.starts[t], low)
        count = min(job.stops[t], high) - first
        if count <= 0:
            continue
        distances_to_point(job.x + first, n, job.q, job.x + t, n, count, weights, job.gaussian)
        for k in range(job.m):
            value, target = job.v[k * n + t], job.out + k * n + first
            value = -value if job.gaussian else value
            for s in range(count):
                target[s] += value * weights[s]


def range_sums(
    const double[::1, :] x,
    str weight,
    const double[::1, :] v,
    const Py_ssize_t[::1] starts,
    const Py_ssize_t[::1] stops,
    int threads,
):
    """For each row t, Σ_s weight(x_t, x_s)·v_s over starts[t] ≤ s < stops[t].

    The starts must not fall, and s must be in the range of t just when t is in that of s.
    """
    cdef Py_ssize_t t, n = x.shape[0]
    cdef double pairs = 0.0
    if not n == v.shape[0] == starts.shape[0] == stops.shape[0]:
        raise ValueError("the arrays do not fit each other")
    for t in range(n):
        if not 0 <= starts[t] <= stops[t] <= n:
            raise ValueError("a range is out of bounds")
        pairs += stops[t] - starts[t]
    out = np.zeros((n, v.shape[1]), order="F")
    if not out.size:
        return out
    cdef double[::1, :] sums = out
    cdef Ranges job = Ranges(
        &x[0, 0], &v[0, 0], &starts[0], &stops[0], &sums[0, 0], n, x.shape[1], v.shape[1],
        is_gaussian(weight),
    )
    threads = choose_threads(threads, pairs * (16 + 3 * job.q + 2 * job.m))
    with nogil:
        parallel_for(add_to_chunk, &job, (n + CHUNK - 1) // CHUNK, threads)
    return out


cdef struct Node:
    # The sums of v and of x·v, for two columns, which then share a walk over the rows.
    double first, second, first_moment, second_moment


cdef inline Node node_of(double first, double second, double position) noexcept nogil:
    return Node(first, second, position * first, position * second)


cdef inline void add_node(Node* to, Node node, double sign) noexcept nogil:
    to.first += sign * node.first
    to.second += sign * node.second
    to.first_moment += sign * node.first_moment
    to.second_moment += sign * node.second_moment


cdef int check_line(
    const double[::1] x, const Py_ssize_t[::1] ascending, const double[::1] offsets,
    const double[::1, :] v, const Py_ssize_t[::1] labels, Py_ssize_t count,
) except -1:
    cdef Py_ssize_t t, n = x.shape[0]
    if not 0 < n == ascending.shape[0] == offsets.shape[0] == v.shape[0] == labels.shape[0]:
        raise ValueError("the arrays do not fit each other")
    for t in range(n):
        if not (0 <= ascending[t] < n and 0 <= labels[t] < count):
            raise ValueError("a row or a label is out of bounds")
    return 0


def line_sums_in_groups(
    const double[::1] x, const Py_ssize_t[::1] ascending, const double[::1] offsets,
    const double[::1, :] v, const Py_ssize_t[::1] groups, Py_ssize_t count,
):
    """For each row t, Σ_s (|x_t − x_s| − a_t − a_s)·v_s over its group, for the `offsets` a.

    |x_t − x_s| is x_s − x_t, plus 2(x_t − x_s) if s is the lower. So a group's totals give the
    first part, and its running sums give the second, as the rows are visited in `ascending` order.
    """
    check_line(x, ascending, offsets, v, groups, count)
    cdef Py_ssize_t j, k, t, last, n = x.shape[0], m = v.shape[1]
    cdef double[::1, :] out = np.empty((n, m), order="F")
    cdef double[:, ::1] nodes = np.empty((count, 4))
    cdef Node* sums = <Node*>&nodes[0, 0]
    cdef Node own
    cdef double position, centre = x[ascending[n // 2]]
    with nogil:
        for k in range(0, m, 2):
            nodes[:, :], last = 0.0, min(k + 1, m - 1)
            for t in range(n):
                own = node_of(v[t, k], v[t, last], x[t] - centre - offsets[t])
                add_node(&sums[groups[t]], own, 1.0)
            for t in range(n):
                own, position = sums[groups[t]], x[t] - centre + offsets[t]
                out[t, k] = own.first_moment - position * own.first
                out[t, last] = own.second_moment - position * own.second
            nodes[:, :] = 0.0
            for j in range(n):
                t = ascending[j]
                own, position = sums[groups[t]], x[t] - centre
                out[t, k] += 2.0 * (position * own.first - own.first_moment)
                if last > k:
                    out[t, last] += 2.0 * (position * own.second - own.second_moment)
                add_node(&sums[groups[t]], node_of(v[t, k], v[t, last], position), 1.0)
    return out.base


def line_sums_in_ranges(
    const double[::1] x, const Py_ssize_t[::1] ascending, const double[::1] offsets,
    const double[::1, :] v, const Py_ssize_t[::1] starts, const Py_ssize_t[::1] stops,
):
    """As `line_sums_in_groups`, over starts[t] ≤ s < stops[t]. Neither end may fall.

    The running sums are kept in a Fenwick tree over the rows, so a row costs the logarithm of the
    width. Node i holds the rows just before i, as many as its lowest bit, or at most `span`.
    """
    cdef Py_ssize_t n = x.shape[0], m = v.shape[1], i, j, k, t, low, high, span = 1, last
    check_line(x, ascending, offsets, v, starts, n + 1)
    check_line(x, ascending, offsets, v, stops, n + 1)
    for t in range(n):
        while 4 * span < stops[t] - starts[t]:
            span *= 2
    cdef double[::1, :] out = np.empty((n, m), order="F")
    cdef double[:, ::1] nodes = np.empty((n + span + 1, 4))
    cdef Node* tree = <Node*>&nodes[0, 0]
    cdef double total, moment, position, centre = x[ascending[n // 2]]
    cdef Node below, own
    with nogil:
        for k in range(m):
            total, moment, low, high = 0.0, 0.0, 0, 0
            for t in range(n):
                while high < stops[t]:
                    total += v[high, k]
                    moment += (x[high] - centre - offsets[high]) * v[high, k]
                    high += 1
                while low < starts[t]:
                    total -= v[low, k]
                    moment -= (x[low] - centre - offsets[low]) * v[low, k]
                    low += 1
                out[t, k] = moment - (x[t] - centre + offsets[t]) * total
        for k in range(0, m, 2):
            nodes[:, :], last = 0.0, min(k + 1, m - 1)
            for j in range(n):
                t = ascending[j]
                low, high, position, below = starts[t], stops[t], x[t] - centre, Node(0, 0, 0, 0)
                while high > low:
                    add_node(&below, tree[high], 1.0)
                    high -= min(high & -high, span)
                while low > high:
                    add_node(&below, tree[low], -1.0)
                    low -= min(low & -low, span)
                out[t, k] += 2.0 * (position * below.first - below.first_moment)
                if last > k:
                    out[t, last] += 2.0 * (position * below.second - below.second_moment)
                own, i = node_of(v[t, k], v[t, last], position), t + 1
                add_node(&tree[i], own, 1.0)
                while i & -i < span:
                    i += i & -i
                    add_node(&tree[i], own, 1.0)
    return out.base


@cython.final
cdef class Band:
    """The work of `band_sums`. A task takes every so many blocks, and has sums of its own."""

    cdef const double[:, :] x, h
    cdef const double[:, :, :] jacobian
    cdef const Py_ssize_t[::1] groups
    cdef const double[::1] pair_counts
    cdef double* reference
    cdef double* shares
    cdef double* scratch
    cdef double* sums
    cdef Py_ssize_t references, before, after, skipped, length, blocks, tasks, scratch_size
    cdef double scale, grand_mean
    cdef bint gaussian, every_row, has_groups

    cdef void add_block(self, Py_ssize_t block, double* work, double* sums) noexcept nogil:
        cdef Py_ssize_t n = self.x.shape[0], q = self.x.shape[1], equations = self.h.shape[1]
        cdef Py_ssize_t width = self.jacobian.shape[2], references = self.references
        cdef Py_ssize_t span = self.length + self.before + self.after, start = block * self.length
        cdef Py_ssize_t stop, low, high, row, t, s, k, e, first, count
        cdef double* points = work + references
        cdef double* means = points + q * span
        cdef double* kernel = means + span
        cdef double* spread = kernel + span  # Σ_t K_ts·h_te for each row s of the span
        cdef double total, value
        if not self.every_row:
            start = <Py_ssize_t>((n - self.length) * ((block + 0.5) / self.blocks))
        stop = min(start + self.length, n)
        low, high = max(start - self.before, 0), min(stop + self.after, n)
        for k in range(q):
            for t in range(high - low):
                points[k * span + t] = (self.x[low + t, k] - self.x[0, k]) * self.scale
        for t in range(high - low):
            distances_to_point(
                self.reference, references, q, points + t, span, references, work, self.gaussian
            )
            means[t] = mean_of(work, self.shares, references)
        for t in range(equations * span):
            spread[t] = 0.0

        for t in range(start, stop):
            first = max(t - self.before, 0) - low
            count, row = min(t + self.after + 1, n) - low - first, t - low - first
            distances_to_point(
                points + first, span, q, points + t - low, span, count, kernel, self.gaussian
            )
            value = means[t - low] - self.grand_mean
            for s in range(count):
                kernel[s] = value + means[first + s] - kernel[s]
            value = kernel[row]
            for s in range(count if self.has_groups else 0):
                kernel[s] *= self.pair_counts[t] * (self.groups[low + first + s] == self.groups[t])
            kernel[row] = value
            for s in range(max(row - self.skipped + 1, 0), min(row + self.skipped, count)):
                kernel[s] = 0.0
            for e in range(equations):
                value = self.h[t, e]
                for s in range(count):
                    spread[e * span + first + s] += value * kernel[s]

        for e in range(equations):
            row = 0 if self.jacobian.shape[1] == 1 else e
            for k in range(width):
                total = 0.0
                for s in range(high - low):
                    total += spread[e * span + s] * self.jacobian[low + s, row, k]
                sums[e * width + k] += total

    cdef void run_task(self, Py_ssize_t block, int thread) noexcept nogil:
        cdef double* sums = self.sums + block * self.h.shape[1] * self.jacobian.shape[2]
        while block < self.blocks:
            self.add_block(block, self.scratch + thread * self.scratch_size, sums)
            block += self.tasks


cdef void run_band_task(void* context, ptrdiff_t index, int thread) noexcept nogil:
    (<Band>context).run_task(index, thread)


def band_sums(
    const double[:, :] x,
    str weight,
    double factor,
    const double[:, :] h,
    const double[:, :, :] jacobian,
    const double[::1] weights,
    const Py_ssize_t[::1] groups,
    const double[::1] pair_counts,
    Py_ssize_t before,
    Py_ssize_t after,
    Py_ssize_t skipped,
    Py_ssize_t sampled_rows,
    Py_ssize_t references,
    Py_ssize_t samples,
    int threads,
    const double[:, :] reference_points=None,
    const double[:] reference_weights=None,
):
    """Estimates of Σ_t Σ_s K_ts·h_te·J_sek·|factor|, for s from t − before to t + after.

    Pairs fewer than `skipped` rows apart are left out.
    The result has shape (samples, l, k): one estimate from each of `samples` disjoint samples of
    about `sampled_rows` rows t in all, scaled up to the n rows. `jacobian` is n×l×k, or n×1×k if
    the equations share it. h and J must already be centred and weighted; `weights` enter only
    the row means. With `groups`, a pair counts only within a group, `pair_counts[t]` times.
    `reference_points`, with any weights, replace the sample of `references` rows of x.
    """
    cdef Py_ssize_t n = x.shape[0], q = x.shape[1], equations = h.shape[1]
    cdef Py_ssize_t width = jacobian.shape[2], shared = jacobian.shape[1] == 1
    if (
        h.shape[0] != n or jacobian.shape[0] != n or not (shared or jacobian.shape[1] == equations)
        or (weights is not None and weights.shape[0] != n)
        or (groups is not None and not groups.shape[0] == pair_counts.shape[0] == n)
        or min(n, sampled_rows, references, samples) < 1 or min(before, after) < 0
    ):
        raise ValueError("the arrays do not fit each other")
    references = min(references, n)
    if reference_points is not None:
        references = reference_points.shape[0]
        if references < 1 or reference_points.shape[1] != q or (
            reference_weights is not None and reference_weights.shape[0] != references
        ):
            raise ValueError("the reference points do not fit x")
    cdef Band job = Band.__new__(Band)
    job.x, job.h, job.jacobian, job.groups, job.pair_counts = x, h, jacobian, groups, pair_counts
    job.references, job.before, job.after, job.skipped = references, before, after, skipped
    job.gaussian, job.every_row = is_gaussian(weight), sampled_rows >= n
    job.has_groups, job.scale = groups is not None, 1.0 if job.gaussian else abs(factor)
    job.length = min(256, (min(sampled_rows, n) + samples - 1) // samples)
    job.blocks = (n + job.length - 1) // job.length
    cdef double gain = samples * (abs(factor) if job.gaussian else 1.0), total = 0.0, value
    if not job.every_row:
        job.blocks = samples * max(1, sampled_rows // (job.length * samples))
        gain *= <double>n / (job.blocks * job.length)
    job.tasks = min(job.blocks, samples * TASKS_PER_SAMPLE)
    cdef Py_ssize_t row, s, k, span = job.length + before + after, size = equations * width
    cdef double pairs = <double>job.blocks * job.length * (before + after + references)
    threads = <int>min(choose_threads(threads, pairs * (16 + 3 * q)), job.tasks)
    out = np.zeros((samples, equations, width))
    cdef double[:, :, ::1] sums = out
    job.scratch_size = references + (q + 2 + equations) * span + 8
    job.reference = <double*>calloc(
        (q + 1) * references + threads * job.scratch_size + job.tasks * size, sizeof(double)
    )
    if not job.reference:
        raise MemoryError("not enough memory for the bias check")
    job.shares = job.reference + q * references
    job.scratch = job.shares + references
    job.sums = job.scratch + threads * job.scratch_size

    with nogil:
        for s in range(references):
            row = reference_row(s, references, n)
            if reference_points is None:
                job.shares[s] = 1.0 if weights is None else weights[row]
            else:
                job.shares[s] = 1.0 if reference_weights is None else reference_weights[s]
            total += job.shares[s]
            for k in range(q):
                value = x[row, k] if reference_points is None else reference_points[s, k]
                job.reference[k * references + s] = (value - x[0, k]) * job.scale
        for s in range(references):
            job.shares[s] /= total
        for s in range(references):
            distances_to_point(
                job.reference, references, q, job.reference + s, references, references,
                job.scratch, job.gaussian,
            )
            job.grand_mean += job.shares[s] * mean_of(job.scratch, job.shares, references)
        parallel_for(run_band_task, <void*>job, job.tasks, threads)
        for s in range(job.tasks):
            for k in range(size):
                (&sums[s % samples, 0, 0])[k] += job.sums[s * size + k] * gain
    free(job.reference)
    return out
