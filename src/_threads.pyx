"""The thread policy, in one place."""

import math
import os

cdef extern from "system.h" nogil:
    bint MDD_HAS_OPENMP
    int mdd_openmp_threads()
    int mdd_usable_cpus()
    void mdd_call_in_forked_child(void (*call)() noexcept nogil)

# About 100 microseconds of work: less does not repay waking a thread.
cdef double OPERATIONS_PER_THREAD = 2e6

cdef bint forked = False
cdef int quota = 0

HAS_OPENMP = MDD_HAS_OPENMP


cdef void note_fork() noexcept nogil:
    global forked
    forked = True


cdef int choose_threads(int requested, double operations) noexcept nogil:
    """The threads to use for a job of this size; `requested` < 1 asks for the default."""
    # GNU OpenMP hangs in a forked child once any library in the parent has used it.
    if forked or not MDD_HAS_OPENMP:
        return 1
    cdef int threads = requested
    if threads < 1:
        threads = min(mdd_openmp_threads(), mdd_usable_cpus())
        if quota > 0:
            threads = min(threads, quota)
    return <int>max(1.0, min(<double>threads, operations / OPERATIONS_PER_THREAD))


def thread_count(int requested):
    return choose_threads(requested, math.inf)


def container_quota(root):
    """The CPUs that the control group at `root` allows, or 0 if it sets no limit."""
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        try:
            words = []
            for name in names:
                with open(os.path.join(root, name)) as file:
                    words += file.read().split()
            allowed, period = words
            return max(0, math.ceil(int(allowed) / int(period)))
        except (OSError, ValueError, ZeroDivisionError):
            continue
    return 0


quota = container_quota("/sys/fs/cgroup")
mdd_call_in_forked_child(note_fork)
