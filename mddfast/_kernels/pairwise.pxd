cdef extern from "pairwise/packing.h" nogil:
    ctypedef struct mdd_matrix:
        void* data
        ptrdiff_t rows
        ptrdiff_t columns
        ptrdiff_t row_step
        ptrdiff_t column_step
        bint single

# The arguments of kernel_sums. y and u have NULL data if absent, and `out` sets the precision.
cdef struct Problem:
    mdd_matrix x
    mdd_matrix y
    mdd_matrix u
    mdd_matrix v
    mdd_matrix out
    const char* kernel
    double bandwidth

# Returns one of the codes in cython_backend.pxd.
cdef int solve_without_python(const Problem* problem, int threads) noexcept nogil
