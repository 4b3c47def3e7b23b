/* The positive definite weights that depend on the distance alone.
 *
 * Each is a function of the squared distance r², and of one over the bandwidth. Its slope is
 * w'(r)/r, for r > 0, and near 0 it falls from 1 as r to the power of its order. The exact tiles
 * and the landmark passes are made for every name in the list.
 * docs/kernel.md says how to add one. */
#ifndef MDD_RADIAL_WEIGHTS_H
#define MDD_RADIAL_WEIGHTS_H

#include "exponential.h"

#define EACH_RADIAL_WEIGHT(DO) DO(gaussian) DO(laplace)

enum { gaussian_order = 2, laplace_order = 1 };

INLINE vec gaussian(vec squares, double rate) { return decay(squares, 0.5 * rate * rate); }

INLINE vec gaussian_slope(vec squares, double rate)
{
    return multiply(gaussian(squares, rate), splat((real)(-rate * rate)));
}

INLINE vec laplace(vec squares, double rate) { return decay(root(squares), rate); }

INLINE vec laplace_slope(vec squares, double rate)
{
    /* A square may have overflowed. The weight is 0 long before this bound. */
    const vec bounded = smaller(squares, splat(0x1p40f)), inverse = inverse_root(bounded);
    const vec weight = decay(multiply(bounded, inverse), rate);
    return multiply(weight, multiply(inverse, splat((real)-rate)));
}

#endif
