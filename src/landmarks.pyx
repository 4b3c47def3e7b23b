"""The two passes of the landmark (Nyström) product, and the Cholesky solves between them.

Rows are cut into segments whose length depends on the shape alone. A task takes one segment,
and the segments' sums are added in order, so results do not depend on the number of threads.
The Cholesky factor and its solves are here for the same reason: a threaded LAPACK rounds
differently on different numbers of threads, and its idle threads would spin during the passes.

The rows may be in folds, each with its own sums and coefficients. A task then sorts its segment
by fold, which keeps the rows that it gathers in the cache.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from mddfast._kernels.threads cimport Task, choose_threads, parallel_for

import numpy as np

cdef extern from "system.h" nogil:
    double* mdd_aligned(void* memory)

cdef extern from "landmarks/landmarks.h" nogil:
    enum:
        BLOCK "MDD_BLOCK"
        STRIDE "MDD_STRIDE"
        SIDES "MDD_SIDES"
    ctypedef struct mdd_strided:
        const double* data
        ptrdiff_t rows
        ptrdiff_t columns
        ptrdiff_t row_step
        ptrdiff_t column_step
        const ptrdiff_t* order
    ctypedef struct mdd_sources:
        const void* points
        const void* weights
        const double* scales
        ptrdiff_t count
        int triangular
    ctypedef struct mdd_landmark_weight:
        void (*of_squares)(void*) noexcept nogil
    ctypedef struct mdd_landmark_kernels:
        ptrdiff_t real_size
        void (*pack_points)(
            const mdd_strided*, ptrdiff_t, const double*, double, void*
        ) noexcept nogil
        void (*pack_weights)(
            const mdd_strided*, ptrdiff_t, const double*, void*, double*, double*
        ) noexcept nogil
        void (*tile)(
            const mdd_landmark_weight*, const void*, ptrdiff_t, const mdd_sources*, ptrdiff_t,
            ptrdiff_t, double*
        ) noexcept nogil
        void (*eliminate)(const double*, ptrdiff_t, ptrdiff_t, double*) noexcept nogil
    const mdd_landmark_kernels* mdd_landmark_kernels_named(const char* name, int single)
    const mdd_landmark_weight* mdd_landmark_weight_named(const mdd_landmark_kernels*, const char*)

# Work for one thread between checks for Ctrl-C: under 0.2 s on the portable kernel.
cdef double OPERATIONS_PER_WAVE = 5e8
cdef double OPERATIONS_PER_SEGMENT = 1e7
cdef double DOUBLES_OF_PARTIAL_SUMS = 1 << 21
# A segment has a few blocks for each fold, so that most are full, unless that is too long a task.
cdef ptrdiff_t BLOCKS_PER_FOLD = 4, MOST_BLOCKS_FOR_FOLDS = 1024

# Added to the diagonal of a positive definite weight among the landmarks, which is singular to
# rounding when they are close. It is far above the rounding of the factor, and it keeps the
# solves from magnifying that of the sums by more than its inverse root.
cdef double RIDGE = 1e-11

cdef struct Job:
    const mdd_landmark_kernels* kernels
    const mdd_landmark_weight* weight
    mdd_strided x
    const double* origin
    double scale
    const char* landmarks  # packed, block after block
    ptrdiff_t count
    ptrdiff_t m
    ptrdiff_t segment_rows
    ptrdiff_t first_segment  # of the wave that is running
    double* scratch
    ptrdiff_t scratch_size
    const Py_ssize_t* labels  # each row's fold, or NULL if there is one fold
    ptrdiff_t folds
    ptrdiff_t* orders  # for each thread, room to sort a segment by fold
    # The first pass:
    mdd_strided* tables  # the columns of v, side by side
    ptrdiff_t table_count
    const double* shifts  # the tables' own, one after another
    double* partial_sums
    # The second pass:
    const char* coefficients  # packed like the landmarks
    const double* scales
    const double* constants
    bint diagonal
    double* out
    ptrdiff_t out_step


cdef inline ptrdiff_t blocks(ptrdiff_t rows, ptrdiff_t length) noexcept nogil:
    return (rows + length - 1) // length


cdef inline ptrdiff_t block_bytes(const Job* job, ptrdiff_t columns) noexcept nogil:
    return columns * STRIDE * job.kernels.real_size


cdef inline ptrdiff_t sums_size(const Job* job) noexcept nogil:
    """The doubles in one fold's sums: a packed block per block of landmarks, then Σ v."""
    return job.m * (blocks(job.count, BLOCK) * STRIDE + 8)


cdef inline ptrdiff_t orders_size(const Job* job) noexcept nogil:
    return job.folds + 16 + (job.segment_rows if job.labels else 0)


cdef const ptrdiff_t* open_segment(
    const Job* job, ptrdiff_t index, int thread, mdd_strided* x
) noexcept nogil:
    """Points x at the rows, and returns where in it each fold of the segment starts and ends."""
    cdef ptrdiff_t row, fold, first = (job.first_segment + index) * job.segment_rows
    cdef ptrdiff_t end = min(first + job.segment_rows, job.x.rows)
    cdef ptrdiff_t* edges = job.orders + thread * orders_size(job)
    cdef ptrdiff_t* order = edges + job.folds + 2
    x[0] = job.x
    if not job.labels:
        edges[0], edges[1] = first, end
        return edges
    # A counting sort. Placing the rows moves each fold's start to its end.
    memset(edges, 0, (job.folds + 2) * sizeof(ptrdiff_t))
    for row in range(first, end):
        edges[job.labels[row] + 2] += 1
    for fold in range(job.folds):
        edges[fold + 2] += edges[fold + 1]
    for row in range(first, end):
        fold = job.labels[row] + 1
        order[edges[fold]] = row
        edges[fold] += 1
    x.order = order
    return edges


cdef void sum_segment(void* context, ptrdiff_t index, int thread) noexcept nogil:
    """The first pass, [1 Φ]ᵀ·v, over one segment of rows."""
    cdef const Job* job = <Job*>context
    cdef ptrdiff_t b, c, k, row, block, fold, q = job.x.columns, m = job.m
    cdef ptrdiff_t count = blocks(job.count, BLOCK)
    cdef double* points = job.scratch + thread * job.scratch_size
    cdef double* weights = points + q * STRIDE
    cdef double* scales = weights + m * STRIDE
    cdef double* sums = job.partial_sums + index * job.folds * sums_size(job)
    cdef mdd_sources sources = mdd_sources(points, weights, scales, 0, False)
    cdef mdd_strided x, v
    cdef const ptrdiff_t* edges = open_segment(job, index, thread, &x)
    memset(sums, 0, job.folds * sums_size(job) * sizeof(double))
    for fold in range(job.folds):
        x.rows = edges[fold + 1]
        for block in range(blocks(x.rows - edges[fold], BLOCK)):
            row = edges[fold] + block * BLOCK
            job.kernels.pack_points(&x, row, job.origin, job.scale, points)
            c = 0
            for k in range(job.table_count):
                v = job.tables[k]
                v.rows, v.order = x.rows, x.order
                job.kernels.pack_weights(
                    &v, row, job.shifts + 2 * c, <char*>weights + block_bytes(job, c), scales + c,
                    sums + count * m * STRIDE + c,
                )
                c += v.columns
            sources.count = min(BLOCK, x.rows - row)
            for b in range(count):
                job.kernels.tile(
                    job.weight, job.landmarks + b * block_bytes(job, q),
                    min(BLOCK, job.count - b * BLOCK), &sources, q, m, sums + b * m * STRIDE,
                )
        sums += sums_size(job)


cdef void interpolate_block(
    const Job* job, const double* points, ptrdiff_t rows, ptrdiff_t fold, double* values
) noexcept nogil:
    cdef ptrdiff_t b, c, t, skipped, column, q = job.x.columns, m = job.m
    cdef ptrdiff_t count = blocks(job.count, BLOCK)
    cdef double constant
    cdef mdd_sources sources
    sources.triangular = job.diagonal
    for c in range(m):
        constant = job.constants[fold * m + c]
        for t in range(BLOCK):
            values[c * STRIDE + t] = constant
    for b in range(count):
        # The diagonal's coefficients are upper triangular.
        skipped = b * BLOCK if job.diagonal else 0
        column = (fold * count + b) * m + skipped
        sources.points = job.landmarks + b * block_bytes(job, q)
        sources.weights = job.coefficients + block_bytes(job, column)
        sources.scales, sources.count = job.scales + column, min(BLOCK, job.count - b * BLOCK)
        job.kernels.tile(
            job.weight, points, rows, &sources, q, m - skipped, values + skipped * STRIDE
        )
    for c in range(1, m if job.diagonal else 0):
        for t in range(BLOCK):
            values[t] -= values[c * STRIDE + t] * values[c * STRIDE + t]


cdef void interpolate_segment(void* context, ptrdiff_t index, int thread) noexcept nogil:
    """The second pass, [1 Φ]·coefficients, over one segment of rows."""
    cdef const Job* job = <Job*>context
    cdef ptrdiff_t c, t, row, rows, block, fold
    cdef double* points = job.scratch + thread * job.scratch_size
    cdef double* values = points + job.x.columns * STRIDE
    cdef double* out
    cdef mdd_strided x
    cdef const ptrdiff_t* edges = open_segment(job, index, thread, &x)
    for fold in range(job.folds):
        x.rows = edges[fold + 1]
        for block in range(blocks(x.rows - edges[fold], BLOCK)):
            row = edges[fold] + block * BLOCK
            rows = min(BLOCK, x.rows - row)
            job.kernels.pack_points(&x, row, job.origin, job.scale, points)
            interpolate_block(job, points, rows, fold, values)
            for c in range(1 if job.diagonal else job.m):
                out = job.out + c * job.out_step
                if x.order:
                    for t in range(rows):
                        out[x.order[row + t]] = values[c * STRIDE + t]
                else:
                    memcpy(out + row, values + c * STRIDE, rows * sizeof(double))


cdef mdd_strided strided(const double[:, :] array) except *:
    cdef ptrdiff_t size = sizeof(double)
    if array.shape[0] == 0 or array.shape[1] == 0:
        raise ValueError("the kernels need at least one row and one column")
    if array.strides[0] % size or array.strides[1] % size:
        raise ValueError("the kernels need aligned arrays")
    return mdd_strided(
        &array[0, 0], array.shape[0], array.shape[1],
        array.strides[0] // size, array.strides[1] // size, NULL,
    )


cdef const mdd_landmark_kernels* kernels_named(str name, bint single) except NULL:
    cdef const mdd_landmark_kernels* kernels = mdd_landmark_kernels_named(name.encode(), single)
    if not kernels:
        raise ValueError(f"the landmark kernels were not built for {name!r}")
    return kernels


cdef const mdd_landmark_weight* weight_named(
    const mdd_landmark_kernels* kernels, str name
) except NULL:
    cdef const mdd_landmark_weight* weight = mdd_landmark_weight_named(kernels, name.encode())
    if not weight:
        raise ValueError(f"the landmark kernels have no weight named {name!r} in this precision")
    return weight


cdef class Pass:
    """One pass over the rows of x. Distances are those of (x − landmarks[0])·scale.

    With `labels`, each row is in one of the `folds`. Sums and coefficients then have a row for
    each fold where they would have one.
    """

    cdef Job job
    cdef list buffers
    cdef int threads
    cdef ptrdiff_t segments, wave
    cdef object report

    def __cinit__(
        self, const double[:, :] x, const double[:, ::1] landmarks, double scale, str kernel,
        bint single, int threads, report, str weight="distance",
        const Py_ssize_t[::1] labels=None, ptrdiff_t folds=1,
    ):
        cdef mdd_strided points = strided(landmarks)
        cdef ptrdiff_t b, q = points.columns
        if x.shape[1] != q:
            raise ValueError("the landmarks do not fit the rows")
        self.buffers, self.threads, self.report = [x, landmarks, labels], threads, report
        self.job.labels, self.job.folds = NULL, 1
        if labels is not None:
            if len(labels) != x.shape[0] or np.min(labels) < 0 or np.max(labels) >= folds:
                raise ValueError("the folds do not fit the rows")
            self.job.labels, self.job.folds = &labels[0], folds
        self.job.kernels, self.job.x = kernels_named(kernel, single), strided(x)
        self.job.weight = weight_named(self.job.kernels, weight)
        self.job.origin, self.job.scale, self.job.count = points.data, scale, points.rows
        cdef char* packed = <char*>self.allocate(blocks(points.rows, BLOCK) * q * STRIDE)
        for b in range(blocks(points.rows, BLOCK)):
            self.job.kernels.pack_points(
                &points, b * BLOCK, points.data, scale, packed + b * block_bytes(&self.job, q)
            )
        self.job.landmarks = packed

    cdef double* allocate(self, ptrdiff_t doubles) except NULL:
        """Aligned memory that lives as long as the pass."""
        cdef double[::1] memory = np.empty(doubles + 8)
        self.buffers.append(memory)
        return mdd_aligned(&memory[0])

    cdef int plan(self, ptrdiff_t m, ptrdiff_t fewest_blocks) except -1:
        """Chooses the segment length and the threads for m columns, and allocates scratch."""
        cdef ptrdiff_t q = self.job.x.columns
        cdef double per_row = <double>self.job.count * (2 * q + m + 8)
        cdef ptrdiff_t length = <ptrdiff_t>(OPERATIONS_PER_SEGMENT / per_row) // BLOCK
        if self.job.labels:
            length = max(length, min(BLOCKS_PER_FOLD * self.job.folds, MOST_BLOCKS_FOR_FOLDS))
        self.job.m, self.job.segment_rows = m, BLOCK * max(length, fewest_blocks)
        self.segments = blocks(self.job.x.rows, self.job.segment_rows)
        self.threads = <int>min(
            choose_threads(self.threads, per_row * self.job.x.rows / 2.0), self.segments
        )
        self.wave = self.threads * (
            1 + <ptrdiff_t>(OPERATIONS_PER_WAVE / (per_row * self.job.segment_rows))
        )
        self.job.scratch_size = (q + m) * STRIDE + 8 * blocks(m, 8)
        self.job.scratch = self.allocate(self.threads * self.job.scratch_size)
        self.job.orders = <ptrdiff_t*>self.allocate(self.threads * orders_size(&self.job))
        self.job.first_segment = 0
        return 0

    cdef ptrdiff_t run_wave(self, Task task) except -1:
        """Runs a wave, the segments between two checks for Ctrl-C, and returns their number."""
        cdef ptrdiff_t count = min(self.wave, self.segments - self.job.first_segment)
        if count:
            with nogil:
                parallel_for(task, &self.job, count, self.threads)
            self.job.first_segment += count
            PyErr_CheckSignals()
            if self.report is not None:
                self.report(self.job.first_segment / <double>self.segments)
        return count

    def sums(self, list tables, list shifts):
        """[1 Φ]ᵀ·v, where Φ holds the weights from the rows to the landmarks.

        v is the tables side by side, each less its shift.
        """
        cdef ptrdiff_t k, segment, done, m = 0, count = blocks(self.job.count, BLOCK)
        self.job.tables = <mdd_strided*>self.allocate(len(tables) * sizeof(mdd_strided))
        for k, (table, shift) in enumerate(zip(tables, shifts, strict=True)):
            if len(table) != self.job.x.rows or shift.shape != (2, table.shape[1]):
                raise ValueError("v does not fit the rows")
            self.job.tables[k] = strided(table)
            m += self.job.tables[k].columns
        cdef const double[::1] flat = np.concatenate([shift.ravel() for shift in shifts])
        self.job.table_count, self.job.shifts = len(tables), &flat[0]
        # A segment is long enough that adding up its sums costs little beside making them.
        self.plan(m, 16)
        cdef ptrdiff_t size = self.job.folds * sums_size(&self.job)
        cdef ptrdiff_t fitting = <ptrdiff_t>(DOUBLES_OF_PARTIAL_SUMS / size) // self.threads
        self.wave = min(self.wave, self.threads * max(fitting, 1), self.segments)
        self.job.partial_sums = self.allocate(self.wave * size)
        packed = np.zeros(size)
        cdef double[::1] total = packed
        while True:
            done = self.run_wave(sum_segment)
            if not done:
                break
            with nogil:
                for segment in range(done):
                    for k in range(size):
                        total[k] += self.job.partial_sums[segment * size + k]
        packed = packed.reshape(self.job.folds, -1)
        by_block = packed[:, : count * m * STRIDE].reshape(-1, count, m, STRIDE)[..., :BLOCK]
        by_landmark = by_block.transpose(1, 3, 0, 2).reshape(-1, m)[: self.job.count * len(packed)]
        return np.vstack([packed[:, count * m * STRIDE :][:, :m], by_landmark])

    def interpolate(self, const double[:, :] coefficients, double[::1, :] out, bint diagonal):
        """Sets out = [1 Φ]·coefficients.

        With `diagonal`, the one column of `out` is the first column of that product less the
        squares of the others, and the coefficients of Φ must be upper triangular.
        """
        cdef ptrdiff_t b, fold, column, m = coefficients.shape[1], folds = self.job.folds
        cdef ptrdiff_t count = blocks(self.job.count, BLOCK)
        if (
            coefficients.shape[0] != (1 + self.job.count) * folds or out.shape[0] != self.job.x.rows
            or out.shape[1] != (1 if diagonal else m) or (diagonal and m < self.job.count)
        ):
            raise ValueError("the coefficients or the output do not fit")
        cdef mdd_strided slopes
        cdef const double[::1] constants = np.asarray(coefficients[:folds]).flatten()
        cdef double[:, ::1] unused = np.zeros((3, m))
        self.plan(m, 1)
        cdef char* packed = <char*>self.allocate(folds * count * m * STRIDE)
        cdef double* scales = self.allocate(folds * count * m)
        for fold in range(folds):
            slopes = strided(coefficients[folds + fold :: folds])
            for b in range(count):
                column = (fold * count + b) * m
                self.job.kernels.pack_weights(
                    &slopes, b * BLOCK, &unused[0, 0], packed + block_bytes(&self.job, column),
                    scales + column, &unused[2, 0],
                )
        self.job.coefficients, self.job.scales, self.job.constants = packed, scales, &constants[0]
        self.job.out, self.job.out_step = &out[0, 0], out.strides[1] // sizeof(double)
        self.job.diagonal = diagonal
        while self.run_wave(interpolate_segment):
            pass


cdef inline double square(const double* a, const double* b, ptrdiff_t q) noexcept nogil:
    cdef double total = 0.0
    cdef ptrdiff_t k
    for k in range(q):
        total += (a[k] - b[k]) * (a[k] - b[k])
    return total


def extend_cholesky(
    const double[:, ::1] points, double[:, ::1] factor, ptrdiff_t known, kernel, weight="distance"
):
    """Completes the lower Cholesky factor of the weights among the points, plus the ridge.

    For the distance, it is that of ‖p_i‖ + ‖p_j‖ − ‖p_i − p_j‖. Then the points must be distinct,
    and none the origin. The first `known` rows are there already.
    """
    cdef const mdd_landmark_kernels* kernels = kernels_named(kernel, False)
    cdef const mdd_landmark_weight* kind = weight_named(kernels, weight)
    cdef double ridge = RIDGE if kind.of_squares else 0.0
    cdef ptrdiff_t first, width, j, k, r, count = points.shape[0], q = points.shape[1]
    if factor.shape[0] != count or factor.shape[1] != count or not 0 <= known <= count:
        raise ValueError("the factor does not fit the points")
    cdef const double[::1] norms
    if not kind.of_squares:
        norms = np.sqrt(np.square(points).sum(axis=1))
    cdef double[:, ::1] sides = np.zeros((count, SIDES))
    # Left-looking: a panel of new rows is a triangular solve against the rows above it.
    for first in range(known, count, SIDES):
        width = min(SIDES, count - first)
        with nogil:
            for j in range(first + width):
                for r in range(SIDES):
                    k = first + min(r, width - 1)
                    sides[j, r] = square(&points[j, 0], &points[k, 0], q)
                    if not kind.of_squares:
                        sides[j, r] = norms[j] + norms[k] - sqrt(sides[j, r])
                if kind.of_squares:
                    kind.of_squares(&sides[j, 0])
                if j >= first:
                    for k in range(j):
                        factor[j, k] = sides[k, j - first]
                kernels.eliminate(&factor[j, 0], 1, j, &sides[0, 0])
                if j >= first:
                    factor[j, j] = sqrt(sides[j, j - first] + ridge)
                for r in range(SIDES):
                    sides[j, r] /= factor[j, j]
        PyErr_CheckSignals()


def solve_lower(const double[:, :] factor, const double[:, :] right, kernel):
    """factor⁻¹·right, for a lower triangular factor in any layout."""
    cdef const mdd_landmark_kernels* kernels = kernels_named(kernel, False)
    cdef ptrdiff_t first, width, j, r, count = factor.shape[0], m = right.shape[1]
    cdef ptrdiff_t step = factor.strides[1] // <ptrdiff_t>sizeof(double)
    if factor.shape[1] != count or right.shape[0] != count:
        raise ValueError("the factor does not fit the right-hand sides")
    out = np.empty((count, m))
    cdef double[:, ::1] solution = out, sides = np.zeros((count, SIDES))
    for first in range(0, m, SIDES):
        width = min(SIDES, m - first)
        with nogil:
            for j in range(count):
                for r in range(SIDES):
                    sides[j, r] = right[j, first + r] if r < width else 0.0
                kernels.eliminate(&factor[j, 0], step, j, &sides[0, 0])
                for r in range(width):
                    sides[j, r] /= factor[j, j]
                    solution[j, first + r] = sides[j, r]
        PyErr_CheckSignals()
    return out
