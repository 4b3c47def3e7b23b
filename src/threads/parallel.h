/* The package's one parallel loop, with or without OpenMP.
 *
 * It guards against three traps of OpenMP, each explained in its own header: busy cores
 * (backoff.h), forks (fork.h) and thread binding (affinity.h). These keep state, so only
 * threads.pyx includes this file. */
#ifndef MDD_PARALLEL_H
#define MDD_PARALLEL_H

#include <limits.h>
#include <stddef.h>

#include "clocks.h"

typedef void (*mdd_task)(void *context, ptrdiff_t index, int thread);

static inline void serial_for(mdd_task task, void *context, ptrdiff_t count)
{
    for (ptrdiff_t index = 0; index < count; index++)
        task(context, index, 0);
}

#ifdef _OPENMP
#include <omp.h>

#include "affinity.h"
#include "backoff.h"
#include "fork.h"

#define MDD_HAS_OPENMP 1

static mdd_backoff backoff = {MDD_OPENING_BALANCE, 0.0, 0.0};
#pragma omp threadprivate(backoff)

static int backoff_enabled = 1;

typedef struct {
    mdd_task task;
    void *context;
    ptrdiff_t count;
    int threads;
    double work_seconds; /* spent in the tasks, summed over the team */
} parallel_loop;

static void run_team(void *argument)
{
    parallel_loop *loop = argument;
    double work_seconds = 0.0;
#pragma omp parallel num_threads(loop->threads) reduction(+ : work_seconds)
    {
        const int thread = omp_get_thread_num();
        const double started = thread_seconds();
        ptrdiff_t index;
#pragma omp for schedule(dynamic) nowait
        for (index = 0; index < loop->count; index++)
            loop->task(loop->context, index, thread);
        work_seconds += thread_seconds() - started;
    }
    loop->work_seconds = work_seconds;
}

static void run_team_unpinned(void *loop) { call_keeping_affinity(run_team, loop); }

static inline void mdd_parallel_for(mdd_task task, void *context, ptrdiff_t count, int threads)
{
    parallel_loop loop = {task, context, count, count < threads ? (int)count : threads, 0.0};
    const double started = mdd_wall_seconds();
    const int wants_team = loop.threads > 1 && !omp_in_parallel()
                           && !(backoff_enabled && mdd_is_backing_off(&backoff, started));
    if (wants_team && call_fork_safely(run_team_unpinned, &loop)) {
        const double now = mdd_wall_seconds();
        mdd_record_saving(&backoff, loop.work_seconds - (now - started), now);
    } else {
        serial_for(task, context, count);
    }
}

static inline void mdd_prepare_threads(void)
{
    watch_for_forks();
    unpin_importing_thread();
}

static inline void mdd_enable_backoff(int enabled) { backoff_enabled = enabled; }
static inline int mdd_forked_since_import(void) { return forked_since_import; }
static inline int mdd_openmp_threads(void) { return omp_get_max_threads(); }
static inline int mdd_usable_cpus(void) { return omp_get_num_procs(); }
#if _OPENMP >= 200805
static inline int mdd_thread_limit(void) { return omp_get_thread_limit(); }
#else
static inline int mdd_thread_limit(void) { return INT_MAX; }
#endif

#else
#define MDD_HAS_OPENMP 0

static inline void mdd_parallel_for(mdd_task task, void *context, ptrdiff_t count, int threads)
{
    (void)threads;
    serial_for(task, context, count);
}

static inline void mdd_prepare_threads(void) {}
static inline void mdd_enable_backoff(int enabled) { (void)enabled; }
static inline int mdd_forked_since_import(void) { return 0; }
static inline int mdd_openmp_threads(void) { return 1; }
static inline int mdd_usable_cpus(void) { return 1; }
static inline int mdd_thread_limit(void) { return 1; }
#endif

#endif
