/* Compensated summation, whose rounding error does not grow with the number of terms. */
#ifndef MDD_COMPENSATED_H
#define MDD_COMPENSATED_H

/* The value of the sum is *sum + *error (Knuth's two-sum). */
static inline void mdd_add_compensated(double *sum, double *error, double term)
{
    double total = *sum + term, taken = total - *sum;
    *error += (*sum - (total - taken)) + (term - taken);
    *sum = total;
}

#endif
