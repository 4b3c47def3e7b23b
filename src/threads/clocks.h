/* Clocks, in seconds from an arbitrary start. */
#ifndef MDD_CLOCKS_H
#define MDD_CLOCKS_H

#include <time.h>

#if defined(__linux__)
static inline double read_clock(clockid_t clock)
{
    struct timespec now = {0, 0};
    clock_gettime(clock, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}
static inline double mdd_wall_seconds(void) { return read_clock(CLOCK_MONOTONIC); }
/* Stands still while the calling thread waits for a CPU. */
static inline double thread_seconds(void) { return read_clock(CLOCK_THREAD_CPUTIME_ID); }

#elif defined(_WIN32)
#define NOMINMAX
#define WIN32_LEAN_AND_MEAN
#include <windows.h>
static inline double mdd_wall_seconds(void)
{
    LARGE_INTEGER ticks, frequency;
    QueryPerformanceCounter(&ticks);
    QueryPerformanceFrequency(&frequency);
    return (double)ticks.QuadPart / (double)frequency.QuadPart;
}
static inline double thread_seconds(void) { return mdd_wall_seconds(); }

#else
/* The wheels run on versions of macOS that lack timespec_get and clock_gettime. */
#include <sys/time.h>
static inline double mdd_wall_seconds(void)
{
    struct timeval now;
    gettimeofday(&now, NULL);
    return (double)now.tv_sec + 1e-6 * (double)now.tv_usec;
}
static inline double thread_seconds(void) { return mdd_wall_seconds(); }
#endif

#endif
