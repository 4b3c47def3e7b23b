ctypedef void (*Task)(void* context, ptrdiff_t index, int thread) noexcept nogil

# The threads for a job of about this many floating-point operations. requested < 1 asks for
# the default.
cdef int choose_threads(int requested, double operations) noexcept nogil

# Calls task(context, index, thread) for each index below count, in any order, on at most
# `threads` threads. `thread` is below `threads` and may pick scratch space, but no result may
# depend on it. Every parallel loop goes through here; src/threads/parallel.h says why.
cdef void parallel_for(Task task, void* context, ptrdiff_t count, int threads) noexcept nogil

cdef int usable_cpus() noexcept nogil
cdef double wall_seconds() noexcept nogil
