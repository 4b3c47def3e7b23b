/* Using OpenMP in a forked child.
 *
 * GNU OpenMP keeps a pool of workers for each thread that has started a team. A fork copies the
 * forking thread's record of its pool but not the workers, so its next team waits forever. Any
 * library in the parent may have made that pool, even before this one was imported. A new thread
 * has no such record, so the child's main thread hands its teams to a proxy thread. */
#ifndef MDD_FORK_H
#define MDD_FORK_H

static int forked_since_import;

#if defined(__linux__)
#include <pthread.h>
#include <semaphore.h>
#include <stdio.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

static int forked_before_import;

/* Only the main thread calls the proxy, so it needs no lock. */
static struct {
    int running;
    sem_t requested, finished;
    void (*function)(void *);
    void *argument;
} proxy;

/* Linux flags a process from its fork until its next exec. Where the flags are hidden, the
 * answer is yes, which is always safe. */
static inline int may_be_forked(void)
{
    enum { PF_FORKNOEXEC = 0x40 };
    char status[512] = "";
    unsigned flags = 0;
    FILE *file = fopen("/proc/self/stat", "re");
    if (file) {
        status[fread(status, 1, sizeof status - 1, file)] = '\0';
        fclose(file);
    }
    const char *end_of_name = strrchr(status, ')');
    if (end_of_name)
        sscanf(end_of_name, ") %*c %*d %*d %*d %*d %*d %u", &flags);
    return flags == 0 || (flags & PF_FORKNOEXEC) != 0;
}

static void note_fork(void)
{
    forked_since_import = 1;
    proxy.running = 0;
}

static inline void watch_for_forks(void)
{
    forked_before_import = may_be_forked();
    pthread_atfork(NULL, NULL, note_fork);
}

static inline void wait_for(sem_t *semaphore)
{
    while (sem_wait(semaphore) != 0) /* a signal interrupts the wait */
        continue;
}

static void *serve_requests(void *unused)
{
    for (;;) {
        wait_for(&proxy.requested);
        proxy.function(proxy.argument);
        sem_post(&proxy.finished);
    }
    return unused;
}

static inline int start_proxy(void)
{
    pthread_t thread;
    sem_init(&proxy.requested, 0, 0);
    sem_init(&proxy.finished, 0, 0);
    if (pthread_create(&thread, NULL, serve_requests, NULL) != 0)
        return 0;
    pthread_detach(thread);
    return 1;
}

/* Calls a function that starts a team. Returns 0, without calling it, if no thread can. */
static inline int call_fork_safely(void (*function)(void *), void *argument)
{
    if (!(forked_since_import || forked_before_import) || syscall(SYS_gettid) != getpid()) {
        function(argument);
        return 1;
    }
    if (!proxy.running && !(proxy.running = start_proxy()))
        return 0;
    proxy.function = function;
    proxy.argument = argument;
    sem_post(&proxy.requested);
    wait_for(&proxy.finished);
    return 1;
}

#else
#ifdef _WIN32
static inline void watch_for_forks(void) {}
#else
#include <pthread.h>
static void note_fork(void) { forked_since_import = 1; }
static inline void watch_for_forks(void) { pthread_atfork(NULL, NULL, note_fork); }
#endif

static inline int call_fork_safely(void (*function)(void *), void *argument)
{
    if (!forked_since_import)
        function(argument);
    return !forked_since_import;
}
#endif

#endif
