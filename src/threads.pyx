"""The thread policy: how many threads a job gets, and the loop that runs them."""

import math
import os
import re

cdef extern from "threads/parallel.h" nogil:
    bint MDD_HAS_OPENMP
    void mdd_prepare_threads()
    void mdd_parallel_for(Task task, void* context, ptrdiff_t count, int threads)
    void mdd_enable_backoff(bint enabled)
    bint mdd_forked_since_import()
    int mdd_openmp_threads()
    int mdd_usable_cpus()
    int mdd_thread_limit()
    double mdd_wall_seconds()

# This is about 100 microseconds of work. Waking a thread for less costs more than it saves.
cdef double OPERATIONS_PER_THREAD = 2e6

cdef int quota = 0

HAS_OPENMP = MDD_HAS_OPENMP


cdef int usable_cpus() noexcept nogil:
    """The CPUs that affinity and the control groups allow."""
    return min(mdd_usable_cpus(), quota) if quota else mdd_usable_cpus()


cdef int choose_threads(int requested, double operations) noexcept nogil:
    """The threads for a job of this many arithmetic operations. `requested` < 1 is the default."""
    cdef int threads = requested
    if threads < 1:
        # A forked child is usually one worker of a pool that already fills the machine.
        threads = 1 if mdd_forked_since_import() else min(mdd_openmp_threads(), usable_cpus())
    threads = min(threads, mdd_thread_limit())
    return <int>max(1.0, min(<double>threads, operations / OPERATIONS_PER_THREAD))


cdef void parallel_for(Task task, void* context, ptrdiff_t count, int threads) noexcept nogil:
    mdd_parallel_for(task, context, count, threads)


cdef double wall_seconds() noexcept nogil:
    return mdd_wall_seconds()


def thread_count(int requested):
    """The threads that a large job gets. `requested` < 1 asks for the default."""
    return choose_threads(requested, math.inf)


def enable_backoff(bint enabled):
    """Tests turn the back-off off, so that they run real teams even on a busy machine."""
    mdd_enable_backoff(enabled)


def cgroup_quota(process="/proc/self"):
    """The CPUs that a process's Linux control groups allow, or 0 if they set no limit.

    A limit on any enclosing group binds too, as under systemd, Slurm and Kubernetes.
    """
    try:
        folders = list(cgroup_folders(process))
    except (OSError, ValueError):
        return 0
    return min(filter(None, map(quota_in_folder, folders)), default=0)


def cgroup_folders(process):
    """The folders of the process's groups and of all their visible ancestors."""
    groups = {}
    for line in read_text(process, "cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers:
            groups["cgroup2"] = group
        elif "cpu" in controllers.split(","):
            groups["cgroup"] = group
    for line in read_text(process, "mountinfo").splitlines():
        if " - cgroup" not in line:
            continue
        _, _, _, mounted_group, folder, *_, version, _, options = line.split(" ")
        if version not in groups or (version == "cgroup" and "cpu" not in options.split(",")):
            continue
        mounted_group, folder = unescape(mounted_group), unescape(folder)
        yield folder
        # A container mounts only its own part of the tree.
        names = os.path.relpath(groups[version], mounted_group).split(os.sep)
        if names[0] not in (os.curdir, os.pardir):
            for name in names:
                folder = os.path.join(folder, name)
                yield folder


def quota_in_folder(folder):
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        try:
            allowed, period = " ".join([read_text(folder, name) for name in names]).split()
            return max(0, math.ceil(int(allowed) / int(period)))
        except (OSError, ValueError, ZeroDivisionError):
            continue
    return 0


def read_text(folder, name):
    with open(os.path.join(folder, name), "rb") as file:
        return os.fsdecode(file.read())


def unescape(path):
    """mountinfo writes spaces and backslashes as octal codes."""
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code.group(1), 8)), path)


quota = cgroup_quota()
mdd_prepare_threads()
