/* What the drivers need from OpenMP and the operating system, with or without either. */
#ifndef MDD_SYSTEM_H
#define MDD_SYSTEM_H

#include <stdint.h>
#include <time.h>

#ifdef _OPENMP
#include <omp.h>
#define MDD_HAS_OPENMP 1
static inline int mdd_openmp_threads(void) { return omp_get_max_threads(); }
static inline int mdd_usable_cpus(void) { return omp_get_num_procs(); }
#else
#define MDD_HAS_OPENMP 0
static inline int mdd_openmp_threads(void) { return 1; }
static inline int mdd_usable_cpus(void) { return 1; }
#endif

#ifdef _WIN32
static inline void mdd_call_in_forked_child(void (*call)(void)) { (void)call; }
#else
#include <pthread.h>
static inline void mdd_call_in_forked_child(void (*call)(void)) { pthread_atfork(NULL, NULL, call); }
#endif

static inline double mdd_seconds(void)
{
    struct timespec now;
    timespec_get(&now, TIME_UTC);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

/* The first cache-line boundary in memory that has 64 bytes to spare. */
static inline double *mdd_aligned(void *memory)
{
    return (double *)((char *)memory + (64 - (uintptr_t)memory % 64));
}

#endif
