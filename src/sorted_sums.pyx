"""Products with the distance matrix of one variable, by sorting it and taking running sums.

A line is the rows in the sorted order of one variable, or of one projection of several.
sorted_sums/sorted_sums.h explains the method.
"""

from mddfast._kernels.threads cimport choose_threads, parallel_for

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
    void mdd_sort_positions(const double*, ptrdiff_t n, mdd_point* sorted, mdd_point* spare)
    void mdd_project(const double*, ptrdiff_t, ptrdiff_t, const double*, const double*, double*)
    void mdd_gather_segment(const mdd_line*, ptrdiff_t segment)
    void mdd_link_segments(const mdd_line*)
    void mdd_spread_segment(const mdd_line*, ptrdiff_t segment)
    void mdd_add_dominance_gram(const mdd_line*)

# The time that a row spends waiting for memory, as a count of operations for choose_threads.
cdef double OPERATIONS_PER_ROW = 300
cdef ptrdiff_t SEGMENTS_PER_TASK = 16

cdef struct Projections:
    const double* x
    ptrdiff_t n
    ptrdiff_t q
    const double* centre
    const double* directions
    mdd_point* points
    mdd_point* spare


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
