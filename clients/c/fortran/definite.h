/* QL's treatment of a matrix that is not quite positive definite. Matrices are n by n, by columns. */
#ifndef WARMQP_DEFINITE_H
#define WARMQP_DEFINITE_H

#include <stdbool.h>
#include <stddef.h>

bool wq_is_regular_factor(const double *R, size_t n);

/* Replaces an upper triangular R with R'R. */
void wq_multiply_out(double *R, size_t n);

/* The least of some multiples of I, from 0, that makes H definite; or -1. `work` is as large as H. */
double wq_definite_shift(const double *H, size_t n, double *work);

#endif
