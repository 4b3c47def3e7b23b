/* Backing off to one thread while other programs hold the cores.
 *
 * A team waits for its slowest thread, and idle OpenMP threads spin. When one thread has no core,
 * a loop of a millisecond therefore takes several scheduler time slices. OMP_WAIT_POLICY would
 * cure that, but it is read once, when OpenMP is loaded, and applies to every library.
 *
 * So each caller keeps a balance of the time that its teams have saved over one thread. When the
 * balance turns negative, its loops run serially for a multiple of the loss. */
#ifndef MDD_BACKOFF_H
#define MDD_BACKOFF_H

#include <math.h>

/* In seconds. The opening balance pays for starting the threads. The largest balance absorbs
 * a rare stall on an idle machine, and is all that a newly busy machine can waste. */
#define MDD_OPENING_BALANCE 0.001
#define MDD_LARGEST_BALANCE 0.02
#define MDD_LONGEST_PAUSE 0.25

/* A busy machine loses about 1/20 of its time to finding out that it is still busy. */
#define MDD_PAUSE_PER_LOSS 20.0

typedef struct {
    double balance;
    double paused_at, pause;
} mdd_backoff;

static inline int mdd_is_backing_off(const mdd_backoff *backoff, double now)
{
    return backoff->paused_at <= now && now < backoff->paused_at + backoff->pause;
}

/* `saved` is the time that one thread would have needed, less the time that the team took. */
static inline void mdd_record_saving(mdd_backoff *backoff, double saved, double now)
{
    backoff->balance = fmin(backoff->balance + saved, MDD_LARGEST_BALANCE);
    if (backoff->balance < 0.0) {
        backoff->paused_at = now;
        backoff->pause = fmin(-backoff->balance * MDD_PAUSE_PER_LOSS, MDD_LONGEST_PAUSE);
        backoff->balance = 0.0;
    }
}

#endif
