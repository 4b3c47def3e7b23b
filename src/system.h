/* Memory alignment for the drivers. */
#ifndef MDD_SYSTEM_H
#define MDD_SYSTEM_H

#include <stdint.h>

/* The first cache-line boundary in memory that has 64 bytes to spare. */
static inline double *mdd_aligned(void *memory)
{
    return (double *)((char *)memory + (64 - (uintptr_t)memory % 64));
}

#endif
