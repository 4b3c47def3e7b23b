# Arrays are in C order. threads < 1 asks for the default. Each function returns a code from below,
# writes to out only on success, and never takes the GIL. A result that overflows is infinite.

cdef enum:
    MDDFAST_OK = 0
    MDDFAST_NO_MEMORY = 1
    # A null pointer, a size below 1, a value that is not finite, an unknown kernel, or a bandwidth
    # that is not positive.
    MDDFAST_BAD_INPUT = 2
    MDDFAST_BAD_KERNEL = 3  # MDDFAST_KERNEL names an instruction set that this machine cannot run
    MDDFAST_NARROW_BANDWIDTH = 4  # the points overflow when divided by the bandwidth

cdef enum:
    MDDFAST_DISTANCE = 0
    MDDFAST_GAUSSIAN = 1
    MDDFAST_LAPLACE = 2

# Sets out = D @ v, where D holds the Euclidean distances between the rows of x.
# x is n×q, and v and out are n×m.
cdef int distance_matmul(
    const double* x, Py_ssize_t n, Py_ssize_t q, const double* v, Py_ssize_t m, double* out,
    int threads,
) noexcept nogil

# Sets out = k(x, y) @ v, as backend.kernel_matmul does. x is n×q, y is p×q, v is p×m and out is
# n×m. A null y stands for x, and then p must equal n.
cdef int kernel_matmul(
    const double* x, Py_ssize_t n, const double* y, Py_ssize_t p, Py_ssize_t q,
    const double* v, Py_ssize_t m, int kernel, double bandwidth, double* out, int threads,
) noexcept nogil

# As backend.kernel_gradient. u is n×m and out is n×q. The rest is as above.
cdef int kernel_gradient(
    const double* x, Py_ssize_t n, const double* y, Py_ssize_t p, Py_ssize_t q, const double* u,
    const double* v, Py_ssize_t m, int kernel, double bandwidth, double* out, int threads,
) noexcept nogil

cdef int kernel_matmul_float32(
    const float* x, Py_ssize_t n, const float* y, Py_ssize_t p, Py_ssize_t q,
    const float* v, Py_ssize_t m, int kernel, double bandwidth, float* out, int threads,
) noexcept nogil

cdef int kernel_gradient_float32(
    const float* x, Py_ssize_t n, const float* y, Py_ssize_t p, Py_ssize_t q, const float* u,
    const float* v, Py_ssize_t m, int kernel, double bandwidth, float* out, int threads,
) noexcept nogil
