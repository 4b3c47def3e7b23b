"""Products with the distance matrix of one variable, by sorting it and taking running sums.

A line is the rows in the sorted order of one variable, or of one projection of several.
sorted_sums/sorted_sums.h explains the method.
"""

from cpython.exc cimport PyErr_CheckSignals

from mddfast._kernels.threads cimport Task, choose_threads, parallel_for

import math

import numpy as np

cdef extern from "sorted_sums/sorted_sums.h" nogil:
    enum:
        MDD_SEGMENT
    ctypedef struct mdd_point:
        double position
        ptrdiff_t row
    ctypedef struct mdd_line:
        const mdd_point* points
        ptrdiff_t n
        ptrdiff_t m
        const double* v
        double* out
        double* sorted_v
        double* carries
    ctypedef struct mdd_pair:
        double x
    void mdd_sort_positions(const double*, ptrdiff_t n, mdd_point* sorted, mdd_point* spare)
    void mdd_project(const double*, ptrdiff_t, ptrdiff_t, const double*, const double*, double*)
    void mdd_gather_segment(const mdd_line*, ptrdiff_t segment)
    void mdd_link_segments(const mdd_line*)
    void mdd_spread_segment(const mdd_line*, ptrdiff_t segment)
    void mdd_add_dominance_gram(const mdd_line*)
    double mdd_sort_pairs(const mdd_point*, ptrdiff_t n, const double* y, mdd_pair*, mdd_pair*)
    double mdd_merge_pairs(const mdd_pair*, ptrdiff_t middle, ptrdiff_t n, double pivot, mdd_pair*)
    double mdd_scaled_divergence(const mdd_point*, ptrdiff_t n, const double* y, ptrdiff_t m)

# The time that a row spends waiting for memory, as a count of operations for choose_threads.
cdef double OPERATIONS_PER_ROW = 300
cdef ptrdiff_t SEGMENTS_PER_TASK = 16
cdef ptrdiff_t FIRST_RUN = 4096  # pairs that one task sorts within the cache
cdef ptrdiff_t ROWS_BETWEEN_POLLS = 2_000_000  # for each thread: about 0.1 s
cdef ptrdiff_t COLUMNS_PER_TASK = 8  # one cache line of a row

cdef struct Projections:
    const double* x
    ptrdiff_t n
    ptrdiff_t q
    const double* centre
    const double* directions
    mdd_point* points
    mdd_point* spare

cdef struct MergeSort:
    const mdd_point* points
    const double* y
    ptrdiff_t n
    ptrdiff_t run  # the length of the sorted runs that this level makes
    ptrdiff_t first_task
    mdd_pair* source
    mdd_pair* target
    double* sums  # one for each task

cdef struct Screening:
    const char* x
    ptrdiff_t n
    ptrdiff_t columns
    ptrdiff_t row_bytes
    ptrdiff_t column_bytes
    const double* y
    ptrdiff_t m
    ptrdiff_t group  # the columns of a task
    ptrdiff_t first_task
    double* scratch  # for each thread: n points, n spare ones and a group of columns
    double* out


cdef void project_and_sort(void* context, ptrdiff_t line, int _thread) noexcept nogil:
    cdef const Projections* job = <Projections*>context
    cdef mdd_point* spare = job.spare + line * job.n
    # The sort reads all the positions before it writes to its spare room, so they can share it.
    cdef double* positions = <double*>spare
    mdd_project(job.x, job.n, job.q, job.centre, job.directions + line * job.q, positions)
    mdd_sort_positions(positions, job.n, job.points + line * job.n, spare)


cdef inline ptrdiff_t segment_count(ptrdiff_t n) noexcept nogil:
    return (n - 1) // MDD_SEGMENT + 1


cdef void gather_segments(void* context, ptrdiff_t task, int _thread) noexcept nogil:
    cdef const mdd_line* line = <mdd_line*>context
    cdef ptrdiff_t segment, first = task * SEGMENTS_PER_TASK
    for segment in range(first, min(first + SEGMENTS_PER_TASK, segment_count(line.n))):
        mdd_gather_segment(line, segment)


cdef void spread_segments(void* context, ptrdiff_t task, int _thread) noexcept nogil:
    cdef const mdd_line* line = <mdd_line*>context
    cdef ptrdiff_t segment, first = task * SEGMENTS_PER_TASK
    for segment in range(first, min(first + SEGMENTS_PER_TASK, segment_count(line.n))):
        mdd_spread_segment(line, segment)


cdef void sort_run(void* context, ptrdiff_t index, int _thread) noexcept nogil:
    """Sorts one run on y: from scratch at the first level, and later by merging its halves."""
    cdef const MergeSort* job = <MergeSort*>context
    cdef ptrdiff_t task = job.first_task + index, first = task * job.run
    cdef ptrdiff_t n = min(job.run, job.n - first), middle = min(job.run // 2, n)
    cdef const mdd_point* points = job.points + first
    if job.run == FIRST_RUN:
        job.sums[task] = mdd_sort_pairs(points, n, job.y, job.target + first, job.source + first)
    else:
        job.sums[task] = mdd_merge_pairs(
            job.source + first, middle, n, points[middle - 1].position, job.target + first
        )


cdef void screen_columns(void* context, ptrdiff_t index, int thread) noexcept nogil:
    cdef const Screening* job = <Screening*>context
    cdef ptrdiff_t t, c, n = job.n, first = (job.first_task + index) * job.group
    cdef ptrdiff_t count = min(job.group, job.columns - first)
    cdef mdd_point* points = <mdd_point*>(job.scratch + thread * (4 + job.group) * n)
    cdef double* positions = <double*>(points + 2 * n)
    cdef const char* x = job.x + first * job.column_bytes
    for t in range(n):
        for c in range(count):
            positions[c * n + t] = (<const double*>(x + c * job.column_bytes))[0]
        x += job.row_bytes
    for c in range(count):
        mdd_sort_positions(positions + c * n, n, points, points + n)
        job.out[first + c] = mdd_scaled_divergence(points, n, job.y, job.m)


cdef int run_with_polls(
    Task task, void* job, ptrdiff_t* first_task, ptrdiff_t tasks, ptrdiff_t rows_per_task,
    int threads,
) except -1:
    """Runs the tasks in slices, and looks for Ctrl-C between them."""
    cdef ptrdiff_t length = threads * (1 + ROWS_BETWEEN_POLLS // rows_per_task)
    first_task[0] = 0
    while first_task[0] < tasks:
        with nogil:
            parallel_for(task, job, min(length, tasks - first_task[0]), threads)
        PyErr_CheckSignals()
        first_task[0] += length
    return 0


def scaled_divergences(const double[:, :] x, const double[::1, :] y, int threads):
    """MDD²(y | c)/dCov(c, c) for each column c of x, or 0 for a constant one. y is centred."""
    cdef ptrdiff_t n = x.shape[0], columns = x.shape[1], m = y.shape[1]
    if y.shape[0] != n or min(n, columns, m) < 1:
        raise ValueError("y does not fit x")
    # Long columns go one at a time, which takes less memory and stops sooner.
    cdef ptrdiff_t group = COLUMNS_PER_TASK if n * m * COLUMNS_PER_TASK < ROWS_BETWEEN_POLLS else 1
    cdef ptrdiff_t tasks = (columns - 1) // group + 1
    threads = <int>min(choose_threads(threads, OPERATIONS_PER_ROW * n * columns), tasks)
    cdef double[::1] out = np.empty(columns), scratch = np.empty(threads * (4 + group) * n)
    cdef Screening job = Screening(
        <const char*>&x[0, 0], n, columns, x.strides[0], x.strides[1], &y[0, 0], m, group, 0,
        &scratch[0], &out[0],
    )
    run_with_polls(screen_columns, &job, &job.first_task, tasks, group * n * m, threads)
    return out.base


cdef class Lines:
    """Storage for `count` lines, which are sorted orders of the same n rows."""

    # NumPy owns the memory because it asks for huge pages, which random access needs.
    cdef double[:, ::1] points, spare
    cdef ptrdiff_t n

    def __cinit__(self, ptrdiff_t n, ptrdiff_t count):
        if n < 1 or count < 1:
            raise ValueError("the kernels need at least one row and one line")
        self.n = n
        self.points = np.empty((count, 2 * n))
        self.spare = np.empty((count, 2 * n))

    def sort(self, const double[::1] positions):
        """Sorts the positions into line 0."""
        if positions.shape[0] != self.n:
            raise ValueError("the positions do not fit the lines")
        with nogil:
            mdd_sort_positions(
                &positions[0], self.n, <mdd_point*>&self.points[0, 0], <mdd_point*>&self.spare[0, 0]
            )

    def rows(self):
        """The rows of line 0, in its order."""
        cdef Py_ssize_t[::1] rows = np.empty(self.n, np.intp)
        cdef const mdd_point* points = <mdd_point*>&self.points[0, 0]
        cdef ptrdiff_t t
        for t in range(self.n):
            rows[t] = points[t].row
        return rows.base

    def sort_projections(
        self, const double[::1, :] x, const double[::1] centre, const double[:, ::1] directions,
        int threads,
    ):
        """Sorts (x − centre)·directions[k] into line k, for each k."""
        cdef ptrdiff_t count = directions.shape[0], q = x.shape[1]
        if (
            x.shape[0] != self.n or count > self.points.shape[0]
            or centre.shape[0] != q or directions.shape[1] != q
        ):
            raise ValueError("the projections do not fit the lines")
        threads = choose_threads(threads, OPERATIONS_PER_ROW * self.n * count)
        cdef Projections job = Projections(
            &x[0, 0], self.n, q, &centre[0], &directions[0, 0],
            <mdd_point*>&self.points[0, 0], <mdd_point*>&self.spare[0, 0],
        )
        with nogil:
            parallel_for(project_and_sort, &job, count, threads)

    def add_product(
        self, ptrdiff_t line, const double[:, ::1] v, double[:, ::1] out, double[:, ::1] work,
        int threads,
    ):
        """Adds D·v on a sorted line to `out`. `work` is scratch space shaped like v."""
        cdef ptrdiff_t tasks = (segment_count(self.n) - 1) // SEGMENTS_PER_TASK + 1
        cdef mdd_line job
        cdef double[::1] carries = self.prepare(&job, line, v, out, work)
        if carries.shape[0] == 0:
            return
        threads = choose_threads(threads, (OPERATIONS_PER_ROW + 40 * job.m) * self.n)
        with nogil:
            parallel_for(gather_segments, &job, tasks, threads)
            mdd_link_segments(&job)
            parallel_for(spread_segments, &job, tasks, threads)

    def add_dominance_gram_product(
        self, ptrdiff_t line, const double[:, ::1] v, double[:, ::1] out, double[:, ::1] work
    ):
        """Adds AᵀA·v to `out`, where A[t, s] = 1 if point s is at or below point t."""
        cdef mdd_line job
        cdef double[::1] carries = self.prepare(&job, line, v, out, work)
        if carries.shape[0] > 0:
            with nogil:
                mdd_add_dominance_gram(&job)

    def sum_of_products(self, const double[::1] y, int threads):
        """The sum of |x_t − x_s|·|y_t − y_s| over all t and s, where x is line 0."""
        if y.shape[0] != self.n:
            raise ValueError("y does not fit the lines")
        cdef ptrdiff_t tasks = (self.n - 1) // FIRST_RUN + 1, task
        cdef double[::1] pairs = np.empty(4 * self.n), sums = np.empty(tasks)
        cdef MergeSort job = MergeSort(
            <mdd_point*>&self.points[0, 0], &y[0], self.n, FIRST_RUN, 0,
            <mdd_pair*>&pairs[0], <mdd_pair*>&pairs[2 * self.n], &sums[0],
        )
        threads = choose_threads(threads, OPERATIONS_PER_ROW * self.n)
        terms = []
        while True:
            run_with_polls(sort_run, &job, &job.first_task, tasks, job.run, threads)
            for task in range(tasks):
                terms.append(sums[task])
            if tasks == 1:
                return 2.0 * math.fsum(terms)
            job.source, job.target, job.run = job.target, job.source, 2 * job.run
            tasks = (tasks + 1) // 2

    cdef double[::1] prepare(
        self, mdd_line* job, ptrdiff_t line, const double[:, ::1] v, double[:, ::1] out,
        double[:, ::1] work,
    ):
        """Fills in `job`, and returns its carries, which the caller keeps alive."""
        cdef ptrdiff_t m = v.shape[1]
        if not (
            self.n == v.shape[0] == out.shape[0] == work.shape[0]
            and m == out.shape[1] == work.shape[1] and 0 <= line < self.points.shape[0]
        ):
            raise ValueError("the arrays do not fit the lines")
        cdef double[::1] carries = np.empty(4 * m * segment_count(self.n))
        job[0] = mdd_line(
            <mdd_point*>&self.points[line, 0], self.n, m,
            &v[0, 0], &out[0, 0], &work[0, 0], &carries[0],
        )
        return carries
