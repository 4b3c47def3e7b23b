"""The driver of the sorted products; line/line.h explains the method."""

from cython.parallel cimport prange

from mddfast._threads cimport choose_threads

import numpy as np

cdef extern from "line/line.h" nogil:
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
    void mdd_add_dominance_squared(const mdd_line*)

# Waiting for memory, in the currency of choose_threads.
cdef double OPERATIONS_PER_ROW = 300


cdef class Lines:
    """Room for `count` sorted orders of the same n rows."""

    # NumPy owns the memory because it asks for huge pages, which random access needs.
    cdef double[:, ::1] points, spare
    cdef ptrdiff_t n

    def __cinit__(self, ptrdiff_t n, ptrdiff_t count):
        if n < 1 or count < 1:
            raise ValueError("the kernels need at least one row and one line")
        self.n = n
        self.points = np.empty((count, 2 * n))
        self.spare = np.empty((count, 2 * n))

    cdef void sort_line(self, ptrdiff_t line, const double* positions) noexcept nogil:
        mdd_sort_positions(
            positions, self.n, <mdd_point*>&self.points[line, 0], <mdd_point*>&self.spare[line, 0]
        )

    def sort(self, const double[::1] positions):
        """Makes line 0 the given positions."""
        if positions.shape[0] != self.n:
            raise ValueError("the positions do not fit the lines")
        with nogil:
            self.sort_line(0, &positions[0])

    def sort_projections(
        self, const double[::1, :] x, const double[::1] centre, const double[:, ::1] directions,
        int threads,
    ):
        """Makes line k the projection of x on direction k."""
        cdef ptrdiff_t line, count = directions.shape[0], q = x.shape[1]
        if (
            x.shape[0] != self.n or count > self.points.shape[0]
            or centre.shape[0] != q or directions.shape[1] != q
        ):
            raise ValueError("the projections do not fit the lines")
        threads = choose_threads(threads, OPERATIONS_PER_ROW * self.n * count)
        for line in prange(count, nogil=True, schedule="dynamic", num_threads=threads):
            # The sort has read all the positions before it needs its spare room.
            mdd_project(&x[0, 0], self.n, q, &centre[0], &directions[line, 0], &self.spare[line, 0])
            self.sort_line(line, &self.spare[line, 0])

    def add_product(
        self, ptrdiff_t line, const double[:, ::1] v, double[:, ::1] out, double[:, ::1] work,
        int threads, bint dominance=False,
    ):
        """Adds D·v, or else AᵀA·v, on a sorted line to `out`. `work` is shaped like v."""
        cdef ptrdiff_t segment, m = v.shape[1], segments = (self.n - 1) // MDD_SEGMENT + 1
        if not (
            self.n == v.shape[0] == out.shape[0] == work.shape[0]
            and m == out.shape[1] == work.shape[1] and 0 <= line < self.points.shape[0]
        ):
            raise ValueError("the arrays do not fit the lines")
        if m == 0:
            return
        cdef double[::1] carries = np.empty(4 * m * segments)
        cdef mdd_line job = mdd_line(
            <mdd_point*>&self.points[line, 0], self.n, m,
            &v[0, 0], &out[0, 0], &work[0, 0], &carries[0],
        )
        if dominance:
            with nogil:
                mdd_add_dominance_squared(&job)
            return
        threads = choose_threads(threads, (OPERATIONS_PER_ROW + 40 * m) * self.n)
        with nogil:
            for segment in prange(segments, schedule="guided", num_threads=threads):
                mdd_gather_segment(&job, segment)
            mdd_link_segments(&job)
            for segment in prange(segments, schedule="guided", num_threads=threads):
                mdd_spread_segment(&job, segment)
