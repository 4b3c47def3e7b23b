cdef int multiply_once(
    const double* x, Py_ssize_t n, Py_ssize_t q, const double* v, Py_ssize_t m, double* out,
    int threads,
) noexcept nogil
