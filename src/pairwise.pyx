"""Exact sums over all pairs of rows: W·v, its gradient, and the sums of distance covariance.

W holds a weight, such as a distance, for every pair. Rows are cut into blocks, and a tile is all
the pairs of two blocks. Within one set of points, a tile adds to the output of both blocks, and
tiles run in the rounds of a round-robin tournament, in which no block appears twice. Between two
sets, a round gives each block of targets one block of sources. So threads never write to the same
output, and the order of every sum depends on the shape alone.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport fabs
from libc.stdlib cimport calloc, free, malloc

from mddfast._kernels.threads cimport choose_threads, parallel_for, usable_cpus, wall_seconds

import os

import numpy as np

cdef extern from "system.h" nogil:
    double* mdd_aligned(void* memory)

cdef extern from "pairwise/packing.h" nogil:
    enum:
        MDD_ROW_MULTIPLE
        MDD_WIDE_BLOCK
        MDD_COVARIANCE_SUMS
    ctypedef struct mdd_block:
        ptrdiff_t rows
    ctypedef void (*mdd_tile)(
        const mdd_block*, const mdd_block*, ptrdiff_t, ptrdiff_t, int, void*
    ) noexcept nogil
    ctypedef struct mdd_kernels:
        const char* name
        ptrdiff_t real_size
        ptrdiff_t row_multiple
        ptrdiff_t panel
        ptrdiff_t wide_from
    ctypedef struct mdd_weight:
        bint symmetric
        bint scales_with_x
        double trace
        mdd_tile narrow
        mdd_tile wide
        mdd_tile gradient
        mdd_tile covariance
    ctypedef struct mdd_layout:
        const mdd_kernels* kernels
        ptrdiff_t padded_rows
        int wide
    ctypedef struct mdd_operands:
        mdd_layout layout
        char* x
        char* v
        char* out
        ptrdiff_t q
        ptrdiff_t m
        ptrdiff_t width
        double rate
    ctypedef struct mdd_units:
        int exponent
        int gradient_exponent
        double rate
    ctypedef struct mdd_range:
        double low
    const mdd_kernels* mdd_available_kernels(int position, bint single)
    const mdd_kernels* mdd_chosen_kernels(bint single)
    const mdd_weight* mdd_find_weight(const mdd_kernels*, const char* name)
    ptrdiff_t mdd_scratch_size(ptrdiff_t rows, ptrdiff_t width, int wide)
    ptrdiff_t mdd_padded(ptrdiff_t count, ptrdiff_t multiple)
    ptrdiff_t mdd_packed_bytes(const mdd_layout*, ptrdiff_t columns)
    mdd_block mdd_rows(const mdd_operands*, ptrdiff_t first, ptrdiff_t last)
    void mdd_find_ranges(const mdd_matrix* x, const mdd_matrix* y, mdd_range*)
    mdd_units mdd_choose_units(
        const mdd_range*, ptrdiff_t q, const mdd_kernels*, const mdd_weight*, double bandwidth
    )
    bint mdd_points_fit(const mdd_range*, ptrdiff_t q, const mdd_kernels*, int exponent)
    int mdd_value_exponent(mdd_range)
    void mdd_pack_points(
        const mdd_matrix*, const mdd_layout*, const mdd_range*, int exponent,
        ptrdiff_t first_column, ptrdiff_t columns, void*,
    )
    void mdd_pack_values(
        const mdd_matrix*, const mdd_layout*, const int* exponents,
        ptrdiff_t first_column, ptrdiff_t columns, void*,
    )
    void mdd_add_copies(void*, const mdd_layout*, ptrdiff_t columns, ptrdiff_t copies)
    void mdd_unpack(const void*, const mdd_layout*, const int*, double trace, const mdd_matrix*)

# mddfast.cython_backend passes these on, so their values are fixed.
cdef enum:
    DONE = 0
    NO_MEMORY = 1
    BAD_INPUT = 2
    NO_KERNEL = 3
    NARROW_BANDWIDTH = 4
    STOPPED = 5

cdef enum:
    DIAGONAL_ROUND = -1  # pairs each block with itself
    FEWEST_ROWS_TO_HALVE = 128
    TILES_IN_A_ROUND = 64  # between two sets, if the sources are enough
    CACHE_LINE = 64

ROW_MULTIPLE = MDD_ROW_MULTIPLE

# One thread's work between two polls for Ctrl-C: about 0.15 s on the portable kernel.
cdef double OPERATIONS_PER_SLICE = 4e8
cdef double SECONDS_BETWEEN_POLLS = 0.1

ctypedef bint (*Poll)(void* context, double fraction) noexcept nogil

cdef struct PackedPoints:
    const mdd_weight* weight
    mdd_units units
    ptrdiff_t q
    bint two_sets  # if not, the sources are the targets
    mdd_layout targets
    mdd_layout sources
    char* target_x
    char* source_x
    void* memory

cdef struct Blocks:
    ptrdiff_t first_row
    ptrdiff_t unit  # every block is a multiple of this many rows
    ptrdiff_t units  # in all the blocks
    ptrdiff_t count

cdef struct Request:
    ptrdiff_t split  # if positive, only the pairs with one row before it and one from it on
    bint half  # L·v for some L with L + Lᵀ = W, which is all that vᵀWv needs
    int threads
    Poll poll
    void* context

cdef struct Job:
    Request request
    mdd_tile tile
    mdd_operands sources
    mdd_operands targets
    Blocks left  # of the sources: those on one side of the split, or all of them
    Blocks right  # of the targets: those on the other side, or all of them
    bint two_sets
    bint halves_diagonal
    ptrdiff_t copies  # of the output, so that a few targets can keep many threads busy
    void* memory
    char* scratch
    ptrdiff_t scratch_bytes
    mdd_range* ranges  # room for one for each column of v or of the output
    int* exponents  # room for two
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


cdef Blocks cut_into_blocks(
    ptrdiff_t first_row, ptrdiff_t rows, ptrdiff_t unit, ptrdiff_t longest
) noexcept nogil:
    cdef ptrdiff_t count = (rows + longest - 1) // longest
    # With a multiple of 4 or 16 blocks, a round divides evenly among usual numbers of threads.
    if count > 2:
        count = mdd_padded(count, 4 if count < 64 else 16)
    return Blocks(first_row, unit, rows // unit, count)


cdef ptrdiff_t block_start(const Blocks* blocks, ptrdiff_t index) noexcept nogil:
    return blocks.first_row + index * blocks.units // blocks.count * blocks.unit


cdef mdd_block block(
    const mdd_operands* operands, const Blocks* blocks, ptrdiff_t index
) noexcept nogil:
    return mdd_rows(operands, block_start(blocks, index), block_start(blocks, index + 1))


cdef void run_diagonal_tile(
    const Job* job, ptrdiff_t first, ptrdiff_t last, char* scratch
) noexcept nogil:
    """A block against itself. That visits each pair twice, so a large one is halved recursively."""
    cdef ptrdiff_t middle = first + mdd_padded((last - first) // 2, job.left.unit)
    cdef bint halved = job.halves_diagonal and last - first >= FEWEST_ROWS_TO_HALVE
    if halved:
        run_diagonal_tile(job, first, middle, scratch)
        run_diagonal_tile(job, middle, last, scratch)
    cdef mdd_block a = mdd_rows(&job.sources, first, middle if halved else last)
    cdef mdd_block b = mdd_rows(&job.targets, middle if halved else first, last)
    job.tile(&a, &b, job.targets.q, job.targets.m, halved, scratch)


cdef void run_tile_within_set(void* context, ptrdiff_t index, int thread) noexcept nogil:
    """Runs one tile of the current round. The circle method pairs the blocks."""
    cdef const Job* job = <Job*>context
    cdef char* scratch = job.scratch + thread * job.scratch_bytes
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
    cdef mdd_block a = block(&job.sources, &job.left, i), b = block(&job.targets, &job.right, j)
    job.tile(&a, &b, job.targets.q, job.targets.m, not job.request.half, scratch)


cdef void run_tile_between_sets(void* context, ptrdiff_t index, int thread) noexcept nogil:
    """In each round, each copy of the output takes one block of sources."""
    cdef const Job* job = <Job*>context
    cdef ptrdiff_t slot = job.first_slot + index, copy = slot // job.right.count
    cdef ptrdiff_t source = job.round * job.copies + copy
    if source >= job.left.count:
        return
    cdef mdd_operands targets = job.targets
    targets.out += copy * mdd_packed_bytes(&targets.layout, targets.width)
    cdef mdd_block a = block(&job.sources, &job.left, source)
    cdef mdd_block b = block(&targets, &job.right, slot % job.right.count)
    job.tile(&a, &b, targets.q, targets.m, False, job.scratch + thread * job.scratch_bytes)


cdef int run_round(Job* job, ptrdiff_t round, ptrdiff_t tiles) noexcept nogil:
    """Runs the tiles in slices, and polls between them for Ctrl-C and progress."""
    cdef ptrdiff_t first = 0, last
    while first < tiles:
        last = min(first + job.tiles_per_slice, tiles)
        job.round, job.first_slot = round, first
        parallel_for(
            run_tile_between_sets if job.two_sets else run_tile_within_set,
            job, last - first, job.request.threads,
        )
        job.tiles_done += last - first
        first = last
        if job.request.poll and fabs(wall_seconds() - job.last_poll) > SECONDS_BETWEEN_POLLS:
            if not job.request.poll(job.request.context, job.tiles_done / job.tiles_in_all):
                return STOPPED
            job.last_poll = wall_seconds()
    return DONE


cdef int run_rounds(Job* job) noexcept nogil:
    """Runs every round. A tournament starts with the tiles on the diagonal."""
    cdef ptrdiff_t k, round, blocks = job.left.count
    cdef ptrdiff_t rounds = job.right.count, tiles = blocks
    if job.two_sets:
        rounds, tiles = (blocks - 1) // job.copies + 1, job.right.count * job.copies
    job.tiles_in_all = <double>rounds * tiles
    if not job.two_sets and not job.request.split:
        rounds, tiles = blocks - 1, blocks // 2
        job.tiles_in_all = <double>rounds * tiles + blocks
        if run_round(job, DIAGONAL_ROUND, blocks) == STOPPED:
            return STOPPED
        if job.request.half:
            for k in range(mdd_packed_bytes(&job.targets.layout, job.targets.m) // sizeof(double)):
                (<double*>job.targets.out)[k] *= 0.5
    for round in range(rounds):
        if run_round(job, round, tiles) == STOPPED:
            return STOPPED
    return DONE


cdef ptrdiff_t row_unit(const mdd_kernels* kernels, bint two_sets) noexcept nogil:
    """One of two sets may be short, so they get the least padding that the tiles allow."""
    return max(kernels.panel, 8) if two_sets else kernels.row_multiple


cdef void plan(Job* job) noexcept nogil:
    """Chooses the blocks and the threads."""
    cdef const mdd_operands* targets = &job.targets
    cdef const mdd_kernels* kernels = targets.layout.kernels
    cdef ptrdiff_t rows = targets.layout.padded_rows, source_rows = job.sources.layout.padded_rows
    cdef ptrdiff_t split = job.request.split, unit = row_unit(kernels, job.two_sets)
    cdef ptrdiff_t columns = targets.q + max(targets.m, targets.width)
    cdef ptrdiff_t longest = longest_block(max(rows, source_rows), columns, targets.layout.wide)
    job.left = cut_into_blocks(0, split if split else source_rows, unit, longest)
    job.right = cut_into_blocks(split, rows - split, unit, longest)
    job.copies = 1
    if job.two_sets:
        # The copies together are never longer than the sources.
        job.copies = min(TILES_IN_A_ROUND // job.right.count, source_rows // rows)
        job.copies = max(1, min(job.copies, job.left.count))
    elif job.left.count > job.right.count:
        job.left, job.right = job.right, job.left
    cdef ptrdiff_t size = mdd_scratch_size(min(longest, rows), targets.width, targets.layout.wide)
    job.scratch_bytes = mdd_padded(size * kernels.real_size, CACHE_LINE)

    cdef double per_pair = 2.0 * columns + 9.0, share = 1.0 if job.two_sets else 0.5
    cdef int threads = choose_threads(job.request.threads, per_pair * rows * source_rows * share)
    cdef ptrdiff_t tiles = job.right.count * job.copies if job.two_sets else job.left.count
    job.request.threads = <int>min(threads, tiles)
    job.tiles_per_slice = min(threads, usable_cpus()) * (
        1 + <ptrdiff_t>(OPERATIONS_PER_SLICE / (per_pair * longest * longest))
    )
    job.tiles_done, job.last_poll = 0.0, wall_seconds()


cdef int start(
    Job* job, const PackedPoints* points, mdd_tile tile, ptrdiff_t m, ptrdiff_t width,
    Request request,
) noexcept nogil:
    """Plans a job whose v has m columns and whose output has `width`, and gives it zeroed memory.

    Only in a gradient do the targets have a v of their own.
    """
    job.request, job.tile, job.two_sets = request, tile, points.two_sets
    job.targets = mdd_operands(
        points.targets, points.target_x, NULL, NULL, points.q, m, width, points.units.rate
    )
    job.sources = job.targets
    job.sources.layout, job.sources.x = points.sources, points.source_x
    job.sources.layout.wide = job.targets.layout.wide = tile == points.weight.wide
    job.halves_diagonal = points.weight.symmetric and not job.targets.layout.wide
    plan(job)

    cdef ptrdiff_t source_bytes = mdd_packed_bytes(&job.sources.layout, m)
    cdef ptrdiff_t target_bytes = mdd_packed_bytes(&job.targets.layout, m)
    cdef ptrdiff_t out_bytes = mdd_packed_bytes(&job.targets.layout, width) * job.copies
    cdef bint own_v = tile == points.weight.gradient
    cdef ptrdiff_t v_bytes = source_bytes + own_v * target_bytes, columns = max(m, width)
    cdef ptrdiff_t scratch_bytes = job.request.threads * job.scratch_bytes
    job.memory = calloc(
        CACHE_LINE + scratch_bytes + v_bytes + out_bytes
        + columns * (sizeof(mdd_range) + 2 * sizeof(int)),
        1,
    )
    if not job.memory:
        return NO_MEMORY
    job.scratch = <char*>mdd_aligned(job.memory)
    job.sources.v = job.scratch + scratch_bytes
    job.targets.v = job.sources.v + own_v * source_bytes
    job.targets.out = job.sources.v + v_bytes
    if not job.two_sets:
        job.sources.out = job.targets.out
    elif not own_v:
        job.targets.v = job.targets.out  # never used, but a tile may read it
    job.ranges = <mdd_range*>(job.targets.out + out_bytes)
    job.exponents = <int*>(job.ranges + columns)
    return DONE


cdef int finish(Job* job, double trace, const mdd_matrix* out) noexcept nogil:
    """Runs the job, writes its output times 2^exponents, and frees its memory."""
    cdef int status = run_rounds(job)
    if status == DONE:
        mdd_add_copies(job.targets.out, &job.targets.layout, out.columns, job.copies)
        mdd_unpack(job.targets.out, &job.targets.layout, job.exponents, trace, out)
    free(job.memory)
    return status


cdef void find_exponents(const mdd_matrix* v, mdd_range* ranges, int* exponents) noexcept nogil:
    cdef ptrdiff_t c
    mdd_find_ranges(v, NULL, ranges)
    for c in range(v.columns):
        exponents[c] = mdd_value_exponent(ranges[c])


cdef int multiply(
    const PackedPoints* points, const mdd_matrix* v, const mdd_matrix* out, Request request
) noexcept nogil:
    cdef const mdd_weight* weight = points.weight
    cdef ptrdiff_t c, m = v.columns
    cdef bint wide = m >= points.targets.kernels.wide_from and weight.wide != NULL
    cdef Job job
    if start(&job, points, weight.wide if wide else weight.narrow, m, m, request) != DONE:
        return NO_MEMORY
    find_exponents(v, job.ranges, job.exponents)
    mdd_pack_values(v, &job.sources.layout, job.exponents, 0, m, job.sources.v)
    if weight.scales_with_x:
        for c in range(m):
            job.exponents[c] += points.units.exponent
    return finish(&job, weight.trace, out)


cdef int differentiate(
    const PackedPoints* points, const mdd_matrix* u, const mdd_matrix* v, const mdd_matrix* out,
    Request request,
) noexcept nogil:
    """A pair counts u_t·v_s times. Within one set it also counts v_t·u_s times, so there the
    targets hold [u v] and the sources [v u].
    """
    cdef ptrdiff_t c, m = v.columns, columns = m if points.two_sets else 2 * m
    cdef Job job
    if start(&job, points, points.weight.gradient, columns, points.q, request) != DONE:
        return NO_MEMORY
    cdef int* of_u = job.exponents
    cdef int* of_v = job.exponents + m
    find_exponents(u, job.ranges, of_u)
    find_exponents(v, job.ranges, of_v)
    # The columns' products are added up, so all need the scale of the largest.
    cdef int exponent = of_u[0] + of_v[0]
    for c in range(m):
        exponent = max(exponent, of_u[c] + of_v[c])
    for c in range(m):
        of_v[c] = exponent - of_u[c]
    mdd_pack_values(u, &job.targets.layout, of_u, 0, columns, job.targets.v)
    mdd_pack_values(v, &job.sources.layout, of_v, 0, columns, job.sources.v)
    if not points.two_sets:
        mdd_pack_values(v, &job.targets.layout, of_v, m, columns, job.targets.v)
        mdd_pack_values(u, &job.sources.layout, of_u, m, columns, job.sources.v)
    for c in range(points.q):
        job.exponents[c] = exponent + points.units.gradient_exponent
    return finish(&job, 0.0, out)


cdef int sum_distances(
    const PackedPoints* points, const mdd_matrix* y, const mdd_matrix* out, Request request
) noexcept nogil:
    """The sums of pairwise/covariance.h, whose v is a column of ones and then the points y."""
    cdef double one = 1.0
    cdef mdd_matrix ones = mdd_matrix(&one, y.rows, 1, 0, 0, False)
    cdef ptrdiff_t m = 1 + y.columns
    cdef Job job
    if start(&job, points, points.weight.covariance, m, MDD_COVARIANCE_SUMS, request) != DONE:
        return NO_MEMORY
    cdef const mdd_layout* layout = &job.sources.layout
    mdd_find_ranges(y, NULL, job.ranges)
    cdef mdd_units units = mdd_choose_units(job.ranges, y.columns, layout.kernels, points.weight, 1)
    mdd_pack_values(&ones, layout, job.exponents, 0, m, job.sources.v)
    mdd_pack_points(y, layout, job.ranges, units.exponent, 1, m, job.sources.v)
    job.exponents[0], job.exponents[1] = points.units.exponent, units.exponent
    job.exponents[2] = points.units.exponent + units.exponent
    return finish(&job, points.weight.trace, out)


cdef int pack(
    PackedPoints* points, const mdd_matrix* x, const mdd_matrix* y, const char* weight,
    double bandwidth, bint single,
) noexcept nogil:
    """Packs the targets x and the sources y, which may be NULL. The caller frees `memory`."""
    cdef const mdd_kernels* kernels = mdd_chosen_kernels(single)
    cdef ptrdiff_t q = x.columns
    points.q, points.two_sets, points.memory = q, y != NULL, NULL
    if not kernels:
        return NO_KERNEL
    points.weight = mdd_find_weight(kernels, weight)
    if not points.weight:
        return BAD_INPUT
    cdef ptrdiff_t unit = row_unit(kernels, points.two_sets)
    points.targets = mdd_layout(kernels, mdd_padded(x.rows, unit), 0)
    points.sources = mdd_layout(kernels, mdd_padded(y.rows if y else x.rows, unit), 0)
    cdef ptrdiff_t target_bytes = mdd_packed_bytes(&points.targets, q)
    cdef ptrdiff_t size = target_bytes + (mdd_packed_bytes(&points.sources, q) if y else 0)
    points.memory = malloc(CACHE_LINE + size + q * sizeof(mdd_range))
    if not points.memory:
        return NO_MEMORY
    points.target_x = <char*>mdd_aligned(points.memory)
    points.source_x = points.target_x + (target_bytes if y else 0)

    cdef mdd_range* ranges = <mdd_range*>(points.target_x + size)
    mdd_find_ranges(x, y, ranges)
    points.units = mdd_choose_units(ranges, q, kernels, points.weight, bandwidth)
    cdef int exponent = points.units.exponent
    mdd_pack_points(x, &points.targets, ranges, exponent, 0, q, points.target_x)
    if y:
        mdd_pack_points(y, &points.sources, ranges, exponent, 0, q, points.source_x)
    return DONE if mdd_points_fit(ranges, q, kernels, exponent) else NARROW_BANDWIDTH


cdef int solve(const Problem* problem, Request request) noexcept nogil:
    cdef const mdd_matrix* y = &problem.y if problem.y.data else NULL
    cdef PackedPoints points
    cdef int status = pack(
        &points, &problem.x, y, problem.kernel, problem.bandwidth, problem.out.single
    )
    if status == DONE and not points.weight.gradient:  # such a weight is no kernel
        status = BAD_INPUT
    elif status == DONE and problem.u.data:
        status = differentiate(&points, &problem.u, &problem.v, &problem.out, request)
    elif status == DONE:
        status = multiply(&points, &problem.v, &problem.out, request)
    free(points.memory)
    return status


cdef int solve_without_python(const Problem* problem, int threads) noexcept nogil:
    return solve(problem, Request(0, False, threads, NULL, NULL))


cdef mdd_matrix as_matrix(const double[:, :] array) except *:
    cdef ptrdiff_t size = sizeof(double)
    if array.shape[0] == 0 or array.shape[1] == 0:
        raise ValueError("the kernels need at least one row and one column")
    if array.strides[0] % size or array.strides[1] % size:
        raise ValueError("the kernels need aligned arrays")
    return mdd_matrix(
        <double*>&array[0, 0], array.shape[0], array.shape[1],
        array.strides[0] // size, array.strides[1] // size, False,
    )


cdef class ProgressCallback:
    """Carries progress out of the driver, and an exception back to its caller."""

    cdef object report, error

    def __cinit__(self, report):
        self.report = report

    cdef Request request(self, int threads) noexcept:
        return Request(0, False, threads, <Poll>poll_python, <void*>self)

    cdef int raise_unless_done(self, int status) except -1:
        if status == STOPPED:
            raise self.error
        if status == NO_MEMORY:
            raise MemoryError("not enough memory for the product; use fewer columns at a time")
        if status == NARROW_BANDWIDTH:
            raise ValueError(
                "The points overflow when divided by the bandwidth. Pass a larger bandwidth."
            )
        if status != DONE:
            kernel_name()
            raise ValueError("the kernels have no such weight")
        return 0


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
            status = pack(&self.packed, &matrix, NULL, name, 1.0, False)
        if status == BAD_INPUT:
            raise ValueError(f"the kernels have no weight named {weight!r}")
        # With a bandwidth of 1 the points are finite, and only a gradient needs their differences.
        if status == NO_MEMORY:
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
        cdef Request request = callback.request(threads)
        request.split, request.half = split, half
        cdef int status
        with nogil:
            status = multiply(&self.packed, &values, &target, request)
        callback.raise_unless_done(status)
        return out

    def covariance_sums(self, const double[:, :] y, int threads):
        """Three columns: the row sums of A and of B, and terms that add up to Σ A_ts·B_ts.

        A holds the distances between these points, and B those between the rows of y.
        """
        if y.shape[0] != self.n or not self.packed.weight.covariance:
            raise ValueError("y or the weight does not fit the points")
        out = np.empty((self.n, MDD_COVARIANCE_SUMS), order="F")
        cdef mdd_matrix other = as_matrix(y), target = as_matrix(out)
        cdef ProgressCallback callback = ProgressCallback(None)
        cdef Request request = callback.request(threads)
        cdef int status
        with nogil:
            status = sum_distances(&self.packed, &other, &target, request)
        callback.raise_unless_done(status)
        return out


def kernel_sums(x, y, u, v, str kernel, double bandwidth, bint single, int threads):
    """k(x, y)·v, or with u the gradient in x of the sum of k(x_t, y_s)·(u_t·v_s).

    y and u may be None. With `single`, the work and the result are in float32.
    """
    cdef bytes name = kernel.encode()
    cdef Problem problem
    problem.x, problem.v, problem.y.data, problem.u.data = as_matrix(x), as_matrix(v), NULL, NULL
    problem.kernel, problem.bandwidth = name, bandwidth
    if y is not None:
        problem.y = as_matrix(y)
    if u is not None:
        problem.u = as_matrix(u)
    if (x if y is None else y).shape != (len(v), x.shape[1]) or (
        u is not None and u.shape != (len(x), v.shape[1])
    ):
        raise ValueError("the arrays do not fit the points")
    cdef ptrdiff_t width = problem.v.columns if u is None else problem.x.columns
    out = np.empty((len(x), width), np.float32 if single else np.float64)
    cdef unsigned char[:, ::1] memory = out.view(np.uint8)
    problem.out = mdd_matrix(&memory[0, 0], problem.x.rows, width, width, 1, single)
    cdef ProgressCallback callback = ProgressCallback(None)
    cdef Request request = callback.request(threads)
    cdef int status
    with nogil:
        status = solve(&problem, request)
    callback.raise_unless_done(status)
    return out


def available_kernels():
    """The instruction sets that this CPU can run, fastest first."""
    names = []
    while mdd_available_kernels(len(names), False):
        names.append(mdd_available_kernels(len(names), False).name.decode())
    return names


def kernel_name():
    """The instruction set in use."""
    cdef const mdd_kernels* kernels = mdd_chosen_kernels(False)
    if not kernels:
        raise ValueError(
            f"MDDFAST_KERNEL is {os.environ.get('MDDFAST_KERNEL')!r}, which this machine cannot "
            f"run. Unset it, or choose one of: {', '.join(available_kernels())}."
        )
    return kernels.name.decode()
