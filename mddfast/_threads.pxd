cdef int choose_threads(int requested, double operations) noexcept nogil
