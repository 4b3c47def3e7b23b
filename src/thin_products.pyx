"""Sums and products of tall, thin arrays of any layout, each in one sweep over the rows.

They replace BLAS for such shapes, because its sums depend on its number of threads, and its idle
threads spin while the kernels that follow need the cores. Rows are cut into segments that depend
on the shape alone, and the segments' sums are added in order.

A `shift` holds the column means as the sum of two rows: the array's first row, and the mean of the
differences from it. They are subtracted in turn as the array is read. Unlike a mean rounded to one
double, this centres the data to full precision however large their offset.
"""

from libc.float cimport DBL_MAX
from libc.math cimport sqrt
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy

from mddfast._kernels.threads cimport Task, choose_threads, parallel_for

import contextvars
import os

import numpy as np

from mddfast._kernels.pairwise import available_kernels

cdef extern from "compensated.h" nogil:
    void mdd_add_compensated(double* total, double* error, double term)

cdef extern from "system.h" nogil:
    double* mdd_aligned(void* memory)

cdef extern from "thin_products/thin_products.h" nogil:
    enum:
        MULTIPLE "MDD_THIN_MULTIPLE"
    ctypedef struct mdd_column_summary:
        double sum
        double squares
        double largest
    ctypedef struct mdd_thin_kernels:
        void (*gather)(
            const double*, ptrdiff_t, ptrdiff_t, double, double, ptrdiff_t, double*
        ) noexcept nogil
        mdd_column_summary (*summarise)(const double*, ptrdiff_t) noexcept nogil
        void (*cross)(
            const double**, ptrdiff_t, const double**, ptrdiff_t, ptrdiff_t, double*
        ) noexcept nogil
        void (*times)(
            const double**, ptrdiff_t, const double*, ptrdiff_t, ptrdiff_t, double*, ptrdiff_t
        ) noexcept nogil
        void (*exponentials)(const double*, ptrdiff_t, double*) noexcept nogil
    const mdd_thin_kernels* mdd_thin_kernels_named(const char* name)

cdef enum:
    BLOCK = 512
    STRIDE = BLOCK + 8  # keeps the scratch columns in different cache sets
    FEWEST_BLOCKS_IN_A_SEGMENT = 4
    MOST_SEGMENTS = 256
    # The figures that a sweep keeps for each column.
    SUM = 0
    SUM_ERROR = 1
    SQUARES = 2
    LARGEST = 3
    FIGURES = 4

cdef struct Matrix:
    const double* data
    ptrdiff_t rows
    ptrdiff_t columns
    ptrdiff_t row_step
    ptrdiff_t column_step
    const double* shift

cdef struct Sweep:
    Matrix a
    Matrix b
    Matrix row_weights
    bint symmetric
    const double* matrix
    ptrdiff_t m
    double* out
    ptrdiff_t out_step
    double factor
    bint subtract
    ptrdiff_t segment_rows
    ptrdiff_t segments
    double* partial_sums
    ptrdiff_t sums_size
    double* scratch
    const double** pointers
    ptrdiff_t scratch_columns

# The most threads for the calls made in this context, or 0 for the default.
thread_limit = contextvars.ContextVar("thread_limit", default=0)

cdef object empty = np.empty, zeros = np.zeros
cdef const mdd_thin_kernels* kernels = NULL


cdef int choose_kernels() except -1:
    """Once, at import. A product reports an MDDFAST_KERNEL that this machine cannot run."""
    global kernels
    names, wanted = available_kernels(), os.environ.get("MDDFAST_KERNEL")
    kernels = mdd_thin_kernels_named((wanted if wanted in names else names[0]).encode())
    return 0


choose_kernels()


cdef inline ptrdiff_t blocks(ptrdiff_t rows, ptrdiff_t length) noexcept nogil:
    return (rows + length - 1) // length


cdef Matrix as_matrix(const double[:, :] a, const double[:, ::1] shift) except *:
    cdef ptrdiff_t size = sizeof(double)
    if a.strides[0] % size or a.strides[1] % size:
        raise ValueError("the kernels need aligned arrays")
    if shift is not None and (shift.shape[0] != 2 or shift.shape[1] != a.shape[1]):
        raise ValueError("the shift does not fit the array")
    cdef Matrix matrix = Matrix(
        &a[0, 0], a.shape[0], a.shape[1], a.strides[0] // size, a.strides[1] // size, NULL
    )
    if shift is not None:
        matrix.shift = &shift[0, 0]
    return matrix


cdef Matrix as_column(const double[:] values, ptrdiff_t rows) except *:
    if values is None:
        return Matrix(NULL, rows, 1, 1, 0, NULL)
    if values.shape[0] != rows:
        raise ValueError("the weights do not fit the rows")
    return Matrix(&values[0], rows, 1, values.strides[0] // <ptrdiff_t>sizeof(double), 0, NULL)


cdef inline const double* read_column(
    const Matrix* a, ptrdiff_t k, ptrdiff_t first, ptrdiff_t rows, double* scratch
) noexcept nogil:
    """A block of one column, in place if it needs no shift, padding or gathering."""
    cdef const double* start = a.data + first * a.row_step + k * a.column_step
    cdef ptrdiff_t length = blocks(rows, MULTIPLE) * MULTIPLE
    if a.shift:
        kernels.gather(start, a.row_step, rows, a.shift[k], a.shift[a.columns + k], length, scratch)
    elif a.row_step == 1 and rows == length:
        return start
    else:
        kernels.gather(start, a.row_step, rows, 0.0, 0.0, length, scratch)
    return scratch


cdef void summarise_segment(void* context, ptrdiff_t index, int thread) noexcept nogil:
    cdef const Sweep* job = <Sweep*>context
    cdef ptrdiff_t k, t, rows, first = index * job.segment_rows
    cdef ptrdiff_t end = min(first + job.segment_rows, job.a.rows)
    cdef double* scratch = job.scratch + thread * job.scratch_columns * STRIDE
    cdef double* figures
    cdef double* target
    cdef const double* column
    cdef const double* weights = NULL
    cdef double factor = job.factor
    cdef mdd_column_summary summary
    while first < end:
        rows = min(BLOCK, end - first)
        if job.row_weights.data:
            weights = read_column(&job.row_weights, 0, first, rows, scratch + STRIDE)
        for k in range(job.a.columns):
            column = read_column(&job.a, k, first, rows, scratch)
            if weights:
                for t in range(blocks(rows, MULTIPLE) * MULTIPLE):
                    scratch[t] = column[t] * weights[t]
                column = scratch
            summary = kernels.summarise(column, blocks(rows, MULTIPLE) * MULTIPLE)
            figures = job.partial_sums + index * job.sums_size + k * FIGURES
            mdd_add_compensated(figures + SUM, figures + SUM_ERROR, summary.sum)
            figures[SQUARES] += summary.squares
            figures[LARGEST] = max(figures[LARGEST], summary.largest)
            if not job.out:
                continue
            target = job.out + k * job.out_step + first
            for t in range(rows):
                target[t] = column[t] * factor
        first += BLOCK


cdef void cross_segment(void* context, ptrdiff_t index, int thread) noexcept nogil:
    cdef const Sweep* job = <Sweep*>context
    cdef ptrdiff_t k, t, rows, p = job.a.columns, first = index * job.segment_rows
    cdef ptrdiff_t end = min(first + job.segment_rows, job.a.rows)
    cdef double* scratch = job.scratch + thread * job.scratch_columns * STRIDE
    cdef const double** left = job.pointers + thread * (job.scratch_columns + 8)
    cdef const double** right = left if job.symmetric else left + p
    cdef const double* weights
    cdef const double* column
    cdef double* target
    while first < end:
        rows = min(BLOCK, end - first)
        for k in range(p):
            left[k] = read_column(&job.a, k, first, rows, scratch + k * STRIDE)
        for k in range(0 if job.symmetric else job.m):
            right[k] = read_column(&job.b, k, first, rows, scratch + (p + k) * STRIDE)
        if job.row_weights.data:
            weights = read_column(&job.row_weights, 0, first, rows, scratch + (p + job.m) * STRIDE)
            for k in range(p):
                column, target = left[k], scratch + k * STRIDE
                for t in range(blocks(rows, MULTIPLE) * MULTIPLE):
                    target[t] = column[t] * weights[t]
                left[k] = target
        kernels.cross(
            left, p, right, job.m, blocks(rows, MULTIPLE) * MULTIPLE,
            job.partial_sums + index * job.sums_size,
        )
        first += BLOCK


cdef void times_segment(void* context, ptrdiff_t index, int thread) noexcept nogil:
    cdef const Sweep* job = <Sweep*>context
    cdef ptrdiff_t k, t, rows, p = job.a.columns, first = index * job.segment_rows
    cdef ptrdiff_t end = min(first + job.segment_rows, job.a.rows)
    cdef double* scratch = job.scratch + thread * job.scratch_columns * STRIDE
    cdef const double** columns = job.pointers + thread * (job.scratch_columns + 8)
    cdef double* products = scratch + (p + 1) * STRIDE
    cdef const double* weights = NULL
    cdef double* product
    cdef double* target
    while first < end:
        rows = min(BLOCK, end - first)
        for k in range(p):
            columns[k] = read_column(&job.a, k, first, rows, scratch + k * STRIDE)
        if job.row_weights.data:
            weights = read_column(&job.row_weights, 0, first, rows, scratch + p * STRIDE)
        kernels.times(
            columns, p, job.matrix, job.m, blocks(rows, MULTIPLE) * MULTIPLE, products, STRIDE
        )
        for k in range(job.m):
            product, target = products + k * STRIDE, job.out + k * job.out_step + first
            if weights:
                for t in range(rows):
                    product[t] *= weights[t]
            if job.subtract:
                for t in range(rows):
                    target[t] -= product[t]
            else:
                for t in range(rows):
                    target[t] = product[t]
        first += BLOCK


cdef void exponentiate_segment(void* context, ptrdiff_t index, int thread) noexcept nogil:
    cdef const Sweep* job = <Sweep*>context
    cdef ptrdiff_t rows, first = index * job.segment_rows
    cdef ptrdiff_t end = min(first + job.segment_rows, job.a.rows)
    cdef double* scratch = job.scratch + thread * job.scratch_columns * STRIDE
    cdef const double* column
    while first < end:
        rows = min(BLOCK, end - first)
        column = read_column(&job.a, 0, first, rows, scratch)
        kernels.exponentials(column, blocks(rows, MULTIPLE) * MULTIPLE, scratch + STRIDE)
        memcpy(job.out + first, scratch + STRIDE, rows * sizeof(double))
        first += BLOCK


cdef int run(Sweep* job, Task task, double operations_per_row) except -1:
    """Leaves each segment's sums in `partial_sums`, which the caller frees."""
    cdef ptrdiff_t n = job.a.rows
    cdef ptrdiff_t most = min(MOST_SEGMENTS, 1 + (1 << 22) // (1 + job.sums_size))
    cdef int threads = 1
    job.segment_rows = BLOCK * max(FEWEST_BLOCKS_IN_A_SEGMENT, blocks(n, BLOCK * most))
    job.segments = blocks(n, job.segment_rows)
    if job.segments > 1:
        threads = <int>min(choose_threads(thread_limit.get(), n * operations_per_row), job.segments)
    cdef ptrdiff_t doubles = threads * job.scratch_columns * STRIDE
    cdef void* memory = malloc((doubles + threads * (job.scratch_columns + 8) + 8) * sizeof(double))
    job.partial_sums = <double*>calloc(job.segments * job.sums_size + 1, sizeof(double))
    if not memory or not job.partial_sums:
        free(memory)
        free(job.partial_sums)
        raise MemoryError("not enough memory for a product of tall arrays")
    job.scratch = mdd_aligned(memory)
    job.pointers = <const double**>(job.scratch + doubles)
    with nogil:
        parallel_for(task, job, job.segments, threads)
    free(memory)
    return 0


cdef double[:, ::1] column_figures(
    Matrix a, double* out, ptrdiff_t out_step, double factor, const double* row_weights=NULL
):
    """Each column's sum, sum of squares and largest magnitude. It also fills `out`, if given."""
    cdef double[:, ::1] figures = zeros((a.columns, FIGURES))
    cdef Sweep job
    cdef ptrdiff_t k, segment
    cdef const double* part
    job.a, job.out, job.out_step, job.factor = a, out, out_step, factor
    job.sums_size, job.scratch_columns = FIGURES * a.columns, 2
    job.row_weights = Matrix(row_weights, a.rows, 1, 1, 0, NULL)
    run(&job, summarise_segment, 10.0 * a.columns)
    for k in range(a.columns):
        for segment in range(job.segments):
            part = job.partial_sums + segment * job.sums_size + k * FIGURES
            mdd_add_compensated(&figures[k, SUM], &figures[k, SUM_ERROR], part[SUM])
            figures[k, SUM_ERROR] += part[SUM_ERROR]
            figures[k, SQUARES] += part[SQUARES]
            figures[k, LARGEST] = max(figures[k, LARGEST], part[LARGEST])
        figures[k, SUM] += figures[k, SUM_ERROR]
        if figures[k, SQUARES] != figures[k, SQUARES]:
            figures[k, LARGEST] = figures[k, SQUARES]
    free(job.partial_sums)
    return figures


cdef object root_mean_squares(const Matrix* a, const double[:, ::1] figures):
    """Each column's root mean square, rescaled and summed again if squares over- or underflow."""
    out = empty(a.columns)
    cdef double[::1] sizes = out
    cdef ptrdiff_t k, t
    cdef double size, total, value
    for k in range(a.columns):
        size, total = figures[k, LARGEST], figures[k, SQUARES]
        if 1e-200 < total < 1e200:
            sizes[k] = sqrt(total / a.rows)
        elif not 0.0 < size <= DBL_MAX:
            sizes[k] = size
        else:
            total = 0.0
            for t in range(a.rows):
                value = a.data[t * a.row_step + k * a.column_step]
                if a.shift:
                    value = (value - a.shift[k]) - a.shift[a.columns + k]
                total += (value / size) * (value / size)
            sizes[k] = size * sqrt(total / a.rows)
    return out


def column_sizes(const double[:, :] array, bint by_squares, const double[:, ::1] shift=None):
    """Each column's root mean square if `by_squares`, or its largest magnitude. NaN propagates."""
    cdef Matrix a = as_matrix(array, shift)
    cdef double[:, ::1] figures = column_figures(a, NULL, 0, 1.0)
    if by_squares:
        return root_mean_squares(&a, figures)
    out = empty(a.columns)
    cdef double[::1] sizes = out
    sizes[:] = figures[:, LARGEST]
    return out


def weighted_squares(
    const double[:, :] array, const double[:, ::1] shift, const double[::1] row_weights
):
    """Each column's sum of squares, after each row is shifted and multiplied by its weight."""
    if row_weights.shape[0] != array.shape[0]:
        raise ValueError("the weights do not fit the rows")
    figures = column_figures(as_matrix(array, shift), NULL, 0, 1.0, &row_weights[0])
    return np.asarray(figures)[:, SQUARES]


def mean_shift(const double[:, :] array):
    """The `shift` that centres the columns, as the module's docstring defines it."""
    if array.shape[0] == 0:
        raise ValueError("the kernels need at least one row")
    out = zeros((2, array.shape[1]))
    cdef double[:, ::1] shift = out
    cdef ptrdiff_t k
    for k in range(array.shape[1]):
        shift[0, k] = array[0, k]
    cdef double[:, ::1] figures = column_figures(as_matrix(array, shift), NULL, 0, 1.0)
    for k in range(array.shape[1]):
        shift[1, k] = figures[k, SUM] / array.shape[0]
    return out


cdef double[:, ::1] write_shifted(Matrix a, double[:, :] out, double factor):
    if out.shape[0] != a.rows or out.shape[1] != a.columns or not has_unit_row_step(out):
        raise ValueError("the output does not fit, or is not column-major")
    return column_figures(a, &out[0, 0], out.strides[1] // <ptrdiff_t>sizeof(double), factor)


cdef inline bint has_unit_row_step(const double[:, :] a) noexcept:
    return a.shape[0] < 2 or a.shape[1] == 0 or a.strides[0] == sizeof(double)


def shifted(const double[:, :] array, const double[:, ::1] shift, out, double factor=1.0):
    """Sets the column-major out = (array − shift)·factor. `out` may be the array itself."""
    write_shifted(as_matrix(array, shift), out, factor)


def centre(const double[:, :] array):
    """A column-major copy without the column means, those means, and the standard deviations."""
    shift, out = mean_shift(array), empty((array.shape[0], array.shape[1]), order="F")
    cdef Matrix a = as_matrix(array, shift)
    return out, shift[0] + shift[1], root_mean_squares(&a, write_shifted(a, out, 1.0))


def cross(left, right, const double[:, ::1] shift=None, const double[:] row_weights=None):
    """leftᵀ·right, with each row's term times its weight if there are weights.

    A shift applies to `left`, and also to `right` if that is the same array.
    """
    cdef Sweep job
    cdef ptrdiff_t i, j, segment
    cdef const double[:, :] a = left
    cdef const double[:, :] b = a if right is left else right
    job.symmetric = right is left and row_weights is None
    job.a, job.b = as_matrix(a, shift), as_matrix(b, shift if right is left else None)
    if job.a.rows != job.b.rows:
        raise ValueError("the arrays do not fit each other")
    cdef ptrdiff_t p = job.a.columns, m = job.b.columns
    out = zeros((p, m))
    cdef double[:, ::1] sums = out
    job.m, job.sums_size, job.scratch_columns = m, p * m, p + m + 1
    job.row_weights = as_column(row_weights, job.a.rows)
    run(&job, cross_segment, p * m + 8.0 * (p + m))
    for segment in range(job.segments):
        for i in range(p):
            for j in range(m):
                sums[i, j] += job.partial_sums[(segment * p + i) * m + j]
    free(job.partial_sums)
    for i in range(p if job.symmetric else 0):
        for j in range(i):
            sums[i, j] = sums[j, i]
    return out


def times(
    const double[:, :] tall, matrix, double[:, :] out, const double[:] row_weights,
    const double[:, ::1] shift=None, bint subtract=False,
):
    """Sets the column-major out = tall·matrix, times the weights of its rows if any.

    With `subtract`, it takes that product from `out` instead. `out` may be `tall` itself.
    """
    cdef const double[:, ::1] entries = np.ascontiguousarray(matrix)
    cdef Sweep job
    cdef ptrdiff_t size = sizeof(double), n = tall.shape[0], p = tall.shape[1], m = out.shape[1]
    if (
        entries.shape[0] != p or entries.shape[1] != m or out.shape[0] != n
        or not has_unit_row_step(out)
    ):
        raise ValueError("the arrays do not fit each other")
    job.a, job.row_weights = as_matrix(tall, shift), as_column(row_weights, n)
    job.matrix, job.m, job.subtract = &entries[0, 0], m, subtract
    job.out, job.out_step = &out[0, 0], out.strides[1] // size
    job.sums_size, job.scratch_columns = 0, p + 1 + m
    run(&job, times_segment, p * m + 8.0 * (p + m))
    free(job.partial_sums)


def exponentials(const double[:] values):
    """exp of each value, several times as fast as NumPy's without AVX-512, and with no warning."""
    out = empty(values.shape[0])
    cdef double[::1] target = out
    cdef Sweep job
    job.a, job.out = as_column(values, values.shape[0]), &target[0]
    job.sums_size, job.scratch_columns = 0, 2
    run(&job, exponentiate_segment, 30.0)
    free(job.partial_sums)
    return out


def whitening(const double[:, :] gram, double weakest):
    """The inverse Cholesky factor: an upper triangular W with Wᵀ·gram·W = I.

    Returns None unless every eigenvalue of the correlation matrix is above `weakest`. The test uses
    the trace of that matrix's inverse, so it may also refuse a matrix near the limit.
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
