/* The back-off from busy cores, on a simulated clock. */
#include "check.h"
#include "threads/backoff.h"

/* Runs loops that each take one thread `serial` seconds and a team `team` seconds.
 * Returns their mean time. */
static double mean_time(mdd_backoff *backoff, double *now, int loops, double serial, double team)
{
    const double started = *now;
    for (int k = 0; k < loops; k++) {
        if (mdd_is_backing_off(backoff, *now)) {
            *now += serial;
        } else {
            *now += team;
            mdd_record_saving(backoff, serial - team, *now);
        }
    }
    return (*now - started) / loops;
}

int main(void)
{
    mdd_backoff backoff = {MDD_OPENING_BALANCE, 0.0, 0.0};
    double now = 100.0;

    DESCRIBE("an idle machine");
    CHECK(mean_time(&backoff, &now, 10000, 1e-3, 5e-4) < 5.001e-4);

    DESCRIBE("one stall");
    mean_time(&backoff, &now, 1, 1e-3, 1e-2);
    CHECK(!mdd_is_backing_off(&backoff, now));

    DESCRIBE("a machine that turns busy");
    CHECK(mean_time(&backoff, &now, 2000, 1e-3, 1e-2) < 1.1e-3);

    DESCRIBE("a machine that is idle again");
    CHECK(mean_time(&backoff, &now, 10000, 1e-3, 5e-4) < 5.2e-4);

    DESCRIBE("a process that was suspended for an hour");
    mean_time(&backoff, &now, 1, 1e-3, 3600.0);
    CHECK(mdd_is_backing_off(&backoff, now) && !mdd_is_backing_off(&backoff, now + 1.0));

    DESCRIBE("a clock that was set back");
    CHECK(!mdd_is_backing_off(&backoff, now - 3600.0));

    printf("backoff: ok\n");
    return 0;
}
