"""Sums and products of tall, thin arrays of any layout, each in one sweep over the rows.

They replace BLAS for such shapes, because its sums depend on its number of threads, and its idle
threads spin while the kernels that follow need the cores. Rows are cut into segments that depend
on the shape alone, and the segments' sums are added in order.

A `shift` holds the column means as the sum of two rows: the array's first row, and the mean of the
differences from it. They are subtracted in turn as the array is read. Unlike a mean rounded to one
double, this centres the data to full precision however large their offset.
"""

from cpython.buffer cimport (
    PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBUF_RECORDS, PyBUF_RECORDS_RO, PyBuffer_Release,
    PyObject_GetBuffer,
)
from libc.float cimport DBL_MAX
from libc.math cimport sqrt
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy, strcmp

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
    ROWS_FOR_A_ROUGH_MEAN = 2048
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
    bint with_sums  # whether the columns' sums follow their cross products
    const double* matrix
    ptrdiff_t m
    double* out
    ptrdiff_t out_step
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

cdef object empty = np.empty, zeros = np.zeros, row_major = np.ascontiguousarray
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


cdef Matrix as_matrix(array, shift=None, int flags=PyBUF_RECORDS_RO) except *:
    """A vector is one column. A memoryview would take longer to make than a short sweep takes."""
    cdef Py_buffer view
    cdef ptrdiff_t size = sizeof(double)
    cdef Matrix found = Matrix(NULL, 0, 1, 1, 0, NULL), shifts
    PyObject_GetBuffer(array, &view, flags)
    cdef bint is_usable = 1 <= view.ndim <= 2 and (
        strcmp(view.format, b"d") == 0 or strcmp(view.format, b"=d") == 0
    )
    if is_usable:
        found.data, found.rows, found.row_step = <double*>view.buf, view.shape[0], view.strides[0]
        if view.ndim == 2:
            found.columns, found.column_step = view.shape[1], view.strides[1]
    PyBuffer_Release(&view)  # the caller's reference keeps the memory
    if not is_usable or found.row_step % size or found.column_step % size:
        raise ValueError("the kernels need aligned arrays of doubles, with one or two dimensions")
    found.row_step, found.column_step = found.row_step // size, found.column_step // size
    if shift is not None:
        shifts = as_matrix(shift, None, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
        if shifts.rows != 2 or shifts.columns != found.columns:
            raise ValueError("the shift does not fit the array")
        found.shift = shifts.data
    return found


cdef Matrix as_weights(values, ptrdiff_t rows) except *:
    if values is None:
        return Matrix(NULL, rows, 1, 1, 0, NULL)
    cdef Matrix found = as_matrix(values)
    if found.rows != rows or found.columns != 1:
        raise ValueError("the weights do not fit the rows")
    return found


cdef Matrix as_output(out, ptrdiff_t rows, ptrdiff_t columns) except *:
    cdef Matrix found = as_matrix(out, None, PyBUF_RECORDS)
    if found.rows != rows or found.columns != columns or (
        rows > 1 and columns and found.row_step != 1
    ):
        raise ValueError("the output does not fit, or is not column-major")
    return found


cdef inline double* values_of(new_array) except? NULL:
    return <double*>as_matrix(new_array).data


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
                target[t] = column[t]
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
        for k in range(p if job.with_sums else 0):
            target = job.partial_sums + index * job.sums_size + p * p + k
            target[0] += kernels.summarise(left[k], blocks(rows, MULTIPLE) * MULTIPLE).sum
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
            product = products + k * STRIDE
            if weights:
                for t in range(rows):
                    product[t] *= weights[t]
            if not job.out:
                continue
            target = job.out + k * job.out_step + first
            if job.subtract:
                for t in range(rows):
                    target[t] -= product[t]
            else:
                for t in range(rows):
                    target[t] = product[t]
        if not job.out:
            for k in range(job.m):
                columns[p + k] = products + k * STRIDE
            kernels.cross(
                columns + p, job.m, columns + p, job.m, blocks(rows, MULTIPLE) * MULTIPLE,
                job.partial_sums + index * job.sums_size,
            )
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
    job.partial_sums = <double*>calloc(max(job.segments, 1) * job.sums_size + 1, sizeof(double))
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


cdef double* column_figures(Matrix a, row_weights=None, out=None) except NULL:
    """Each column's `FIGURES`, which the caller frees. It also fills `out`, if given."""
    cdef Sweep job
    cdef Matrix target = Matrix(NULL, 0, 0, 0, 0, NULL)
    cdef ptrdiff_t k, segment
    cdef double* figures
    cdef const double* part
    if out is not None:
        target = as_output(out, a.rows, a.columns)
    job.a, job.row_weights = a, as_weights(row_weights, a.rows)
    job.out, job.out_step = <double*>target.data, target.column_step
    job.sums_size, job.scratch_columns = FIGURES * a.columns, 2
    run(&job, summarise_segment, 10.0 * a.columns)
    for k in range(a.columns):
        figures = job.partial_sums + k * FIGURES
        for segment in range(1, job.segments):
            part = figures + segment * job.sums_size
            mdd_add_compensated(figures + SUM, figures + SUM_ERROR, part[SUM])
            figures[SUM_ERROR] += part[SUM_ERROR]
            figures[SQUARES] += part[SQUARES]
            figures[LARGEST] = max(figures[LARGEST], part[LARGEST])
        figures[SUM] += figures[SUM_ERROR]
        if figures[SQUARES] != figures[SQUARES]:
            figures[LARGEST] = figures[SQUARES]
    return job.partial_sums


cdef double root_mean_square(const Matrix* a, ptrdiff_t k, const double* figures) noexcept:
    """That of column k, rescaled and summed again if its squares over- or underflow."""
    cdef double value, size = figures[LARGEST], total = 0.0
    cdef ptrdiff_t t
    if 1e-200 < figures[SQUARES] < 1e200:
        return sqrt(figures[SQUARES] / a.rows)
    if not 0.0 < size <= DBL_MAX:
        return size
    for t in range(a.rows):
        value = a.data[t * a.row_step + k * a.column_step]
        if a.shift:
            value = (value - a.shift[k]) - a.shift[a.columns + k]
        total += (value / size) * (value / size)
    return size * sqrt(total / a.rows)


def column_sizes(array, bint by_squares, shift=None):
    """Each column's root mean square if `by_squares`, or its largest magnitude. NaN propagates."""
    cdef Matrix a = as_matrix(array, shift)
    out = empty(a.columns)
    cdef double* sizes = values_of(out)
    cdef double* figures = column_figures(a)
    cdef ptrdiff_t k
    for k in range(a.columns):
        sizes[k] = figures[k * FIGURES + LARGEST]
        if by_squares:
            sizes[k] = root_mean_square(&a, k, figures + k * FIGURES)
    free(figures)
    return out


def all_finite(array):
    cdef Matrix a = as_matrix(array)
    if a.column_step == 1 and a.row_step == a.columns:  # row-major, so read it as one column
        a = Matrix(a.data, a.rows * a.columns, 1, 1, 0, NULL)
    cdef double* figures = column_figures(a)
    cdef bint finite = True
    cdef ptrdiff_t k
    for k in range(a.columns):
        finite &= figures[k * FIGURES + LARGEST] <= DBL_MAX
    free(figures)
    return finite


def weighted_squares(array, shift, row_weights):
    """Each column's sum of squares, after each row is shifted and multiplied by its weight."""
    cdef Matrix a = as_matrix(array, shift)
    out = empty(a.columns)
    cdef double* squares = values_of(out)
    cdef double* figures = column_figures(a, row_weights)
    cdef ptrdiff_t k
    for k in range(a.columns):
        squares[k] = figures[k * FIGURES + SQUARES]
    free(figures)
    return out


cdef object find_shift(Matrix* a, ptrdiff_t every):
    """The shift that centres every so many rows. It becomes a's own, while the caller keeps it."""
    if a.rows == 0:
        raise ValueError("the kernels need at least one row")
    out = zeros((2, a.columns))
    cdef double* shift = values_of(out)
    cdef ptrdiff_t k
    for k in range(a.columns):
        shift[k] = a.data[k * a.column_step]
    a.shift = shift
    cdef Matrix some = a[0]
    some.rows, some.row_step = blocks(a.rows, every), a.row_step * every
    cdef double* figures = column_figures(some)
    for k in range(a.columns):
        shift[a.columns + k] = figures[k * FIGURES + SUM] / some.rows
    free(figures)
    return out


def mean_shift(array):
    """The `shift` that centres the columns, as the module's docstring defines it."""
    cdef Matrix a = as_matrix(array)
    return find_shift(&a, 1)


def shifted(array, shift, out):
    """Sets the column-major out = array − shift. `out` may be the array itself."""
    free(column_figures(as_matrix(array, shift), None, out))


def centre(array):
    """A column-major copy without the column means, and the shift that took them out."""
    cdef Matrix a = as_matrix(array)
    shift, out = find_shift(&a, 1), empty((a.rows, a.columns), order="F")
    free(column_figures(a, None, out))
    return out, shift


cdef object added_products(Sweep* job, ptrdiff_t p, ptrdiff_t m, bint symmetric):
    """The p×m sums over all segments, and any further rows. It frees those of the segments."""
    cdef ptrdiff_t i, j, segment
    cdef double* sums
    try:
        out = zeros((job.sums_size // m if m else p, m))
        sums = values_of(out)
        for segment in range(job.segments):
            for i in range(job.sums_size):
                sums[i] += job.partial_sums[segment * job.sums_size + i]
    finally:
        free(job.partial_sums)
    for i in range(p if symmetric else 0):
        for j in range(i):
            sums[i * m + j] = sums[j * m + i]
    return out


cdef object cross_products(Sweep* job):
    cdef ptrdiff_t p = job.a.columns, m = job.b.columns
    job.m, job.sums_size, job.scratch_columns = m, (p + job.with_sums) * m, p + m + 1
    run(job, cross_segment, p * m + 8.0 * (p + m))
    return added_products(job, p, m, job.symmetric)


def cross(left, right, row_weights=None):
    """leftᵀ·right, with each row's term times its weight if there are weights."""
    cdef Sweep job
    job.a, job.b = as_matrix(left), as_matrix(right)
    if job.a.rows != job.b.rows:
        raise ValueError("the arrays do not fit each other")
    job.symmetric, job.with_sums = right is left and row_weights is None, False
    job.row_weights = as_weights(row_weights, job.a.rows)
    return cross_products(&job)


def shift_and_covariance(array, weights=None):
    """The `mean_shift`, and the covariance with divisor n, from one sweep about a rough mean.

    Any weights have a mean of one. They cost digits if they move the mean by many deviations.
    """
    cdef Sweep job
    job.a = as_matrix(array)
    cdef ptrdiff_t i, j, n = job.a.rows, p = job.a.columns
    cdef ptrdiff_t every = blocks(n, ROWS_FOR_A_ROUGH_MEAN)
    shift = find_shift(&job.a, every)
    job.b, job.row_weights = job.a, as_weights(weights, n)
    job.symmetric, job.with_sums = weights is None, every > 1 or weights is not None
    out = cross_products(&job)
    cdef double* sums = values_of(out)
    cdef double* offsets = sums + p * p
    for i in range(p * (p + job.with_sums)):
        sums[i] /= n
    for i in range(p if job.with_sums else 0):
        (<double*>job.a.shift)[p + i] += offsets[i]
        for j in range(p):
            sums[i * p + j] -= offsets[i] * offsets[j]
    return shift, out[:p]


cdef int multiply(Sweep* job, tall, matrix, row_weights, shift) except -1:
    """Without an `out`, it sums the products' own cross products."""
    matrix = row_major(matrix)
    cdef Matrix entries = as_matrix(matrix)
    job.a, job.matrix, job.m = as_matrix(tall, shift), entries.data, entries.columns
    cdef ptrdiff_t p = job.a.columns, m = job.m
    if entries.rows != p:
        raise ValueError("the arrays do not fit each other")
    job.row_weights = as_weights(row_weights, job.a.rows)
    job.sums_size, job.scratch_columns = 0 if job.out else m * m, p + 1 + m
    return run(job, times_segment, p * m + 8.0 * (p + m))


def times(tall, matrix, out, row_weights, shift=None, bint subtract=False):
    """Sets the column-major out = tall·matrix, times the weights of its rows if any.

    With `subtract`, it takes that product from `out` instead. `out` may be `tall` itself.
    """
    cdef Sweep job
    cdef Matrix target = as_output(out, len(tall), matrix.shape[1])
    job.out, job.out_step, job.subtract = <double*>target.data, target.column_step, subtract
    multiply(&job, tall, matrix, row_weights, shift)
    free(job.partial_sums)


def gram_of_product(tall, matrix, row_weights):
    """TᵀT for the table T that `times` would give, which is never stored."""
    cdef Sweep job
    job.out = NULL
    multiply(&job, tall, matrix, row_weights, None)
    return added_products(&job, job.m, job.m, True)


def exponentials(values):
    """exp of each value, several times as fast as NumPy's without AVX-512, and with no warning."""
    cdef Sweep job
    job.a, out = as_weights(values, len(values)), empty(len(values))
    job.out, job.sums_size, job.scratch_columns = values_of(out), 0, 2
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
