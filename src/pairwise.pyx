"""The exact product W·v, where W holds a weight, such as a distance, for every pair of rows.

Rows are cut into blocks. A tile is all the pairs of two blocks, and adds to the output of both.
Tiles run in the rounds of a round-robin tournament, in which no block appears twice. So threads
never write to the same output, and the order of every sum depends on the shape alone.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport fabs
from libc.stdlib cimport calloc, free

from mddfast._kernels.threads cimport choose_threads, parallel_for, usable_cpus, wall_seconds

import os

import numpy as np

cdef extern from "system.h" nogil:
    double* mdd_aligned(void* memory)

cdef extern from "pairwise/packing.h" nogil:
    enum:
        MDD_ROW_MULTIPLE
        MDD_WIDE_BLOCK
    ctypedef struct mdd_block:
        ptrdiff_t rows
    ctypedef void (*mdd_tile)(
        const mdd_block*, const mdd_block*, ptrdiff_t, ptrdiff_t, int, double*
    ) noexcept nogil
    ctypedef struct mdd_kernels:
        const char* name
        ptrdiff_t wide_from
    ctypedef struct mdd_weight:
        bint symmetric
        bint scales_with_x
        double trace
        mdd_tile narrow
        mdd_tile wide
    ctypedef struct mdd_matrix:
        double* data
        ptrdiff_t rows
        ptrdiff_t columns
        ptrdiff_t row_step
        ptrdiff_t column_step
    ctypedef struct mdd_layout:
        const mdd_kernels* kernels
        ptrdiff_t padded_rows
        int wide
    const mdd_kernels* mdd_available_kernels(int position)
    const mdd_kernels* mdd_chosen_kernels()
    const mdd_weight* mdd_find_weight(const mdd_kernels*, const char* name)
    ptrdiff_t mdd_scratch_size(ptrdiff_t rows, ptrdiff_t m, int wide)
    ptrdiff_t mdd_padded(ptrdiff_t count, ptrdiff_t multiple)
    ptrdiff_t mdd_packed_size(const mdd_layout*, ptrdiff_t m)
    int mdd_pack_points(const mdd_matrix*, const mdd_layout*, int rescale, double*)
    void mdd_pack_values(const mdd_matrix*, const mdd_layout*, int* exponents, double*)
    void mdd_unpack(const double*, const mdd_layout*, const int*, int, double, const mdd_matrix*)
    mdd_block mdd_rows(
        const mdd_layout*, const double* x, const double* v, double* out,
        ptrdiff_t q, ptrdiff_t m, ptrdiff_t first, ptrdiff_t last,
    )

# mddfast.cython_backend passes these on, so their values are fixed.
cdef enum:
    DONE = 0
    NO_MEMORY = 1
    BAD_INPUT = 2
    NO_KERNEL = 3
    STOPPED = 4

cdef enum:
    DIAGONAL_ROUND = -1  # pairs each block with itself
    FEWEST_ROWS_TO_HALVE = 128

ROW_MULTIPLE = MDD_ROW_MULTIPLE

# One thread's work between two polls for Ctrl-C: about 0.15 s on the portable kernel.
cdef double OPERATIONS_PER_SLICE = 4e8
cdef double SECONDS_BETWEEN_POLLS = 0.1

ctypedef bint (*Poll)(void* context, double fraction) noexcept nogil

cdef struct PackedPoints:
    mdd_layout layout
    void* memory
    ptrdiff_t q
    int exponent
    const mdd_weight* weight

cdef struct Blocks:
    ptrdiff_t first_row
    ptrdiff_t units  # the rows of all the blocks, in multiples of MDD_ROW_MULTIPLE
    ptrdiff_t count

cdef struct Request:
    ptrdiff_t split  # if positive, only the pairs with one row before it and one from it on
    bint half  # L·v for some L with L + Lᵀ = W, which is all that vᵀWv needs
    int threads
    Poll poll
    void* context

cdef struct Job:
    Request request
    mdd_layout layout
    mdd_tile tile
    const double* x
    double* v
    double* out
    double* scratch
    ptrdiff_t scratch_size
    ptrdiff_t q
    ptrdiff_t m
    Blocks left  # the rows before the split, or all of them
    Blocks right  # the rows from the split on, or all of them
    bint halves_diagonal
    ptrdiff_t round
    ptrdiff_t first_slot
    ptrdiff_t tiles_per_slice
    double tiles_done
    double tiles_in_all
    double last_poll


cdef ptrdiff_t longest_block(ptrdiff_t rows, ptrdiff_t columns, bint wide) noexcept nogil:
    """The most rows in a block. Long blocks amortise a tile's set-up; short ones balance load."""
    if wide or columns > 64 or rows < 16_000:
        return MDD_WIDE_BLOCK
    return 512 if rows < 200_000 else 1024


cdef Blocks cut_into_blocks(ptrdiff_t first_row, ptrdiff_t rows, ptrdiff_t longest) noexcept nogil:
    cdef ptrdiff_t count = (rows + longest - 1) // longest
    # With a multiple of 4 or 16 blocks, a round divides evenly among usual numbers of threads.
    if count > 2:
        count = mdd_padded(count, 4 if count < 64 else 16)
    return Blocks(first_row, rows // MDD_ROW_MULTIPLE, count)


cdef ptrdiff_t block_start(const Blocks* blocks, ptrdiff_t index) noexcept nogil:
    return blocks.first_row + index * blocks.units // blocks.count * MDD_ROW_MULTIPLE


cdef mdd_block rows_between(const Job* job, ptrdiff_t first, ptrdiff_t last) noexcept nogil:
    return mdd_rows(&job.layout, job.x, job.v, job.out, job.q, job.m, first, last)


cdef void run_diagonal_tile(
    const Job* job, ptrdiff_t first, ptrdiff_t last, double* scratch
) noexcept nogil:
    """A block against itself. That visits each pair twice, so a large one is halved recursively."""
    cdef ptrdiff_t middle = first + mdd_padded((last - first) // 2, MDD_ROW_MULTIPLE)
    cdef mdd_block a, b
    if job.halves_diagonal and last - first >= FEWEST_ROWS_TO_HALVE:
        run_diagonal_tile(job, first, middle, scratch)
        run_diagonal_tile(job, middle, last, scratch)
        a, b = rows_between(job, first, middle), rows_between(job, middle, last)
        job.tile(&a, &b, job.q, job.m, True, scratch)
    else:
        a = rows_between(job, first, last)
        job.tile(&a, &a, job.q, job.m, False, scratch)


cdef void run_tile(void* context, ptrdiff_t index, int thread) noexcept nogil:
    """Runs one tile of the current round. The circle method pairs the blocks."""
    cdef const Job* job = <Job*>context
    cdef double* scratch = job.scratch + thread * job.scratch_size
    cdef ptrdiff_t slot = job.first_slot + index
    cdef ptrdiff_t i = slot, j, circle = job.left.count - 1
    if job.round == DIAGONAL_ROUND:
        run_diagonal_tile(job, block_start(&job.left, i), block_start(&job.left, i + 1), scratch)
        return
    if job.request.split:
        j = (slot + job.round) % job.right.count
    else:
        i = (job.round + slot) % circle
        j = (job.round - slot + circle) % circle if slot else circle
    cdef mdd_block a = rows_between(job, block_start(&job.left, i), block_start(&job.left, i + 1))
    cdef mdd_block b = rows_between(job, block_start(&job.right, j), block_start(&job.right, j + 1))
    job.tile(&a, &b, job.q, job.m, not job.request.half, scratch)


cdef int run_round(Job* job, ptrdiff_t round, ptrdiff_t tiles) noexcept nogil:
    """Runs the tiles in slices, and polls between them for Ctrl-C and progress."""
    cdef ptrdiff_t first = 0, last
    while first < tiles:
        last = min(first + job.tiles_per_slice, tiles)
        job.round, job.first_slot = round, first
        parallel_for(run_tile, job, last - first, job.request.threads)
        job.tiles_done += last - first
        first = last
        if job.request.poll and fabs(wall_seconds() - job.last_poll) > SECONDS_BETWEEN_POLLS:
            if not job.request.poll(job.request.context, job.tiles_done / job.tiles_in_all):
                return STOPPED
            job.last_poll = wall_seconds()
    return DONE


cdef int run_rounds(Job* job) noexcept nogil:
    """Runs the tiles on the diagonal, and then every round of the tournament."""
    cdef ptrdiff_t k, round, blocks = job.left.count
    cdef ptrdiff_t rounds = job.right.count, tiles = blocks
    job.tiles_in_all = <double>rounds * tiles
    if not job.request.split:
        rounds, tiles = blocks - 1, blocks // 2
        job.tiles_in_all = <double>rounds * tiles + blocks
        if run_round(job, DIAGONAL_ROUND, blocks) == STOPPED:
            return STOPPED
        if job.request.half:
            for k in range(mdd_packed_size(&job.layout, job.m)):
                job.out[k] *= 0.5
    for round in range(rounds):
        if run_round(job, round, tiles) == STOPPED:
            return STOPPED
    return DONE


cdef void plan(Job* job, const PackedPoints* points, ptrdiff_t m) noexcept nogil:
    """Chooses the tile function, the blocks and the threads for a v of m columns."""
    cdef const mdd_kernels* kernels = points.layout.kernels
    cdef ptrdiff_t rows = points.layout.padded_rows, split = job.request.split
    job.x, job.q, job.m = mdd_aligned(points.memory), points.q, m
    job.layout = points.layout
    job.layout.wide = m >= kernels.wide_from and points.weight.wide != NULL
    job.tile = points.weight.wide if job.layout.wide else points.weight.narrow
    job.halves_diagonal = points.weight.symmetric and not job.layout.wide

    cdef ptrdiff_t longest = longest_block(rows, job.q + m, job.layout.wide)
    job.left = cut_into_blocks(0, split if split else rows, longest)
    job.right = cut_into_blocks(split, rows - split, longest)
    if job.left.count > job.right.count:
        job.left, job.right = job.right, job.left
    job.scratch_size = mdd_scratch_size(min(longest, rows), m, job.layout.wide)

    cdef double per_pair = 2.0 * (job.q + m) + 9.0
    cdef int threads = choose_threads(job.request.threads, per_pair * rows * rows / 2.0)
    job.request.threads = <int>min(threads, job.left.count)
    job.tiles_per_slice = min(threads, usable_cpus()) * (
        1 + <ptrdiff_t>(OPERATIONS_PER_SLICE / (per_pair * longest * longest))
    )
    job.tiles_done, job.last_poll = 0.0, wall_seconds()


cdef int multiply(
    const PackedPoints* points, const mdd_matrix* v, const mdd_matrix* out, Request request
) noexcept nogil:
    cdef Job job
    job.request = request
    plan(&job, points, v.columns)
    cdef ptrdiff_t size = mdd_packed_size(&job.layout, job.m)
    cdef ptrdiff_t doubles = 2 * size + job.request.threads * job.scratch_size
    cdef void* memory = calloc(doubles + job.m + 8, sizeof(double))
    if not memory:
        return NO_MEMORY
    job.v = mdd_aligned(memory)
    job.out = job.v + size
    job.scratch = job.out + size
    cdef int* exponents = <int*>(job.v + doubles)

    mdd_pack_values(v, &job.layout, exponents, job.v)
    cdef int status = run_rounds(&job)
    if status == DONE:
        mdd_unpack(job.out, &job.layout, exponents, points.exponent, points.weight.trace, out)
    free(memory)
    return status


cdef int pack(PackedPoints* points, const mdd_matrix* x, const char* weight) noexcept nogil:
    points.layout = mdd_layout(mdd_chosen_kernels(), mdd_padded(x.rows, MDD_ROW_MULTIPLE), 0)
    points.q, points.memory = x.columns, NULL
    if not points.layout.kernels:
        return NO_KERNEL
    points.weight = mdd_find_weight(points.layout.kernels, weight)
    if not points.weight:
        return BAD_INPUT
    points.memory = calloc(points.layout.padded_rows * points.q + 8, sizeof(double))
    if not points.memory:
        return NO_MEMORY
    points.exponent = mdd_pack_points(
        x, &points.layout, points.weight.scales_with_x, mdd_aligned(points.memory)
    )
    return DONE


cdef int multiply_once(
    const double* x, Py_ssize_t n, Py_ssize_t q, const double* v, Py_ssize_t m, double* out,
    int threads,
) noexcept nogil:
    """out = D·v for row-major arrays, with no Python objects. It returns a status code."""
    cdef PackedPoints points
    cdef mdd_matrix x_matrix = mdd_matrix(<double*>x, n, q, q, 1)
    cdef mdd_matrix v_matrix = mdd_matrix(<double*>v, n, m, m, 1)
    cdef mdd_matrix out_matrix = mdd_matrix(out, n, m, m, 1)
    cdef int status = pack(&points, &x_matrix, b"distance")
    if status == DONE:
        status = multiply(&points, &v_matrix, &out_matrix, Request(0, False, threads, NULL, NULL))
    free(points.memory)
    return status


cdef mdd_matrix as_matrix(const double[:, :] array) except *:
    cdef ptrdiff_t size = sizeof(double)
    if array.shape[0] == 0 or array.shape[1] == 0:
        raise ValueError("the kernels need at least one row and one column")
    if array.strides[0] % size or array.strides[1] % size:
        raise ValueError("the kernels need aligned arrays")
    return mdd_matrix(
        <double*>&array[0, 0], array.shape[0], array.shape[1],
        array.strides[0] // size, array.strides[1] // size,
    )


cdef class ProgressCallback:
    """Carries progress out of the driver, and an exception back to its caller."""

    cdef object report, error

    def __cinit__(self, report):
        self.report = report


cdef bint poll_python(void* context, double fraction) noexcept with gil:
    cdef ProgressCallback callback = <ProgressCallback>context
    try:
        PyErr_CheckSignals()
        if callback.report is not None:
            callback.report(fraction)
    except BaseException as error:
        callback.error = error
        return False
    return True


cdef class Points:
    """The rows of x, packed once for any number of products with one kind of weight."""

    cdef PackedPoints packed
    cdef ptrdiff_t n

    def __cinit__(self, const double[:, :] x, str weight):
        cdef bytes encoded = weight.encode()
        cdef const char* name = encoded
        cdef mdd_matrix matrix = as_matrix(x)
        cdef int status
        kernel_name()
        self.n = matrix.rows
        with nogil:
            status = pack(&self.packed, &matrix, name)
        if status == BAD_INPUT:
            raise ValueError(f"the kernels have no weight named {weight!r}")
        if status != DONE:
            raise MemoryError("not enough memory to pack the conditioning variables")

    def __dealloc__(self):
        free(self.packed.memory)

    @property
    def symmetric(self):
        return self.packed.weight.symmetric

    def multiply(
        self, const double[:, :] v, int threads, report=None, bint half=False, ptrdiff_t split=0
    ):
        """W·v in column-major order, where W holds the weights between the rows.

        `report` is called now and then with the fraction done. With `half`, the result is L·v
        for some L with L + Lᵀ = W. With `split`, W keeps only the pairs that have one row
        before row `split` and the other from it on.
        """
        if v.shape[0] != self.n or not 0 <= split < self.n or split % MDD_ROW_MULTIPLE:
            raise ValueError("v or the split does not fit the points")
        out = np.empty((self.n, v.shape[1]), order="F")
        if v.shape[1] == 0:
            return out
        cdef mdd_matrix values = as_matrix(v), target = as_matrix(out)
        cdef ProgressCallback callback = ProgressCallback(report)
        cdef Request request = Request(split, half, threads, <Poll>poll_python, <void*>callback)
        cdef int status
        with nogil:
            status = multiply(&self.packed, &values, &target, request)
        if status == STOPPED:
            raise callback.error
        if status == NO_MEMORY:
            raise MemoryError("not enough memory for the product; use fewer columns at a time")
        return out


def available_kernels():
    """The instruction sets that this CPU can run, fastest first."""
    names = []
    while mdd_available_kernels(len(names)):
        names.append(mdd_available_kernels(len(names)).name.decode())
    return names


def kernel_name():
    """The instruction set in use."""
    cdef const mdd_kernels* kernels = mdd_chosen_kernels()
    if not kernels:
        raise ValueError(
            f"MDDFAST_KERNEL is {os.environ.get('MDDFAST_KERNEL')!r}, which this machine cannot "
            f"run. Unset it, or choose one of: {', '.join(available_kernels())}."
        )
    return kernels.name.decode()
