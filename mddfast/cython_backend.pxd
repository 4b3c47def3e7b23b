cdef enum:
    MDDFAST_OK = 0
    MDDFAST_NO_MEMORY = 1
    MDDFAST_BAD_INPUT = 2  # a null pointer, a size below 1, or a value that is not finite
    MDDFAST_BAD_KERNEL = 3  # MDDFAST_KERNEL names a kernel that this machine cannot run

# Sets out = D @ v, where D holds the Euclidean distances between the rows of x.
# x is n×q, v and out are n×m, all in C order. threads < 1 asks for the default.
# Returns a code from above, and writes to out only on success. Never takes the GIL.
cdef int distance_matmul(
    const double* x, Py_ssize_t n, Py_ssize_t q, const double* v, Py_ssize_t m, double* out,
    int threads,
) noexcept nogil
