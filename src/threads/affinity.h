/* Keeping OMP_PROC_BIND and OMP_PLACES from pinning the user's own threads.
 *
 * With either set, GNU OpenMP pins to its first place the thread that loads it, and any thread
 * that starts a team. Every thread and process that those create inherits the one CPU. The
 * team's own workers stay bound, as the user asked. */
#ifndef MDD_AFFINITY_H
#define MDD_AFFINITY_H

#include <omp.h>

#if defined(__linux__) && _OPENMP >= 201511
#include <sched.h>

static inline int threads_are_bound(void)
{
    return omp_get_proc_bind() != omp_proc_bind_false && omp_get_num_places() > 0;
}

static inline void add_cpus_of_place(int place, cpu_set_t *cpus)
{
    int ids[CPU_SETSIZE];
    const int count = omp_get_place_num_procs(place);
    if (count > CPU_SETSIZE)
        return;
    omp_get_place_proc_ids(place, ids);
    for (int k = 0; k < count; k++)
        CPU_SET(ids[k], cpus);
}

/* If loading OpenMP pinned this thread to the first place, lets it run on all the places. */
static inline void unpin_importing_thread(void)
{
    cpu_set_t current, places;
    if (!threads_are_bound() || sched_getaffinity(0, sizeof current, &current) != 0)
        return;
    CPU_ZERO(&places);
    add_cpus_of_place(0, &places);
    if (!CPU_EQUAL(&current, &places))
        return;
    for (int place = 1; place < omp_get_num_places(); place++)
        add_cpus_of_place(place, &places);
    sched_setaffinity(0, sizeof places, &places);
}

static inline void call_keeping_affinity(void (*function)(void *), void *argument)
{
    cpu_set_t before;
    const int saved = threads_are_bound() && sched_getaffinity(0, sizeof before, &before) == 0;
    function(argument);
    if (saved)
        sched_setaffinity(0, sizeof before, &before);
}

#else
static inline void unpin_importing_thread(void) {}
static inline void call_keeping_affinity(void (*function)(void *), void *argument)
{
    function(argument);
}
#endif

#endif
