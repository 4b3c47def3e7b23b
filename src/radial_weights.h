/* The positive definite weights that depend on the distance alone.
 *
 * Each is a function of the squared distance, and of one over the bandwidth. The exact tiles and
 * the landmark passes are made for every name in the list. docs/kernel.md says how to add one. */
#ifndef MDD_RADIAL_WEIGHTS_H
#define MDD_RADIAL_WEIGHTS_H

#include "exponential.h"

#define EACH_RADIAL_WEIGHT(DO) DO(gaussian)

INLINE vec gaussian(vec squares, double rate) { return decay(squares, 0.5 * rate * rate); }

#endif
