#include "definite.h"

#include <math.h>

#include "fortran.h"

#define LEAST_PIVOT 1e-14 /* a pivot this much smaller than its diagonal entry is rounding error */

/* The first is relative to the smallest diagonal entry, so that it swamps no variable's curvature. The last
 * is relative to the largest entry: what it cannot mend is more indefinite than six-digit data explains. */
#define FIRST_SHIFT 1e-10
#define LAST_SHIFT 1e-4

static double largest(const double *values, size_t count)
{
    double size = 0;
    for (size_t k = 0; k < count; k++)
        size = fmax(size, fabs(values[k]));
    return size;
}

static double dot(const double *a, const double *b, size_t count)
{
    double sum = 0;
    for (size_t k = 0; k < count; k++)
        sum += a[k] * b[k];
    return sum;
}

bool wq_is_regular_factor(const double *R, size_t n)
{
    for (size_t j = 0; j < n; j++)
        if (!(fabs(R[j + j * n]) > sqrt(LEAST_PIVOT) * largest(R + j * n, j + 1)))
            return false;
    return true;
}

void wq_multiply_out(double *R, size_t n)
{
    for (size_t j = n; j-- > 0;) /* backwards, so that no entry is overwritten before its last use */
        for (size_t i = j + 1; i-- > 0;)
            R[i + j * n] = R[j + i * n] = dot(R + i * n, R + j * n, i + 1);
}

static bool has_factor(const double *H, size_t n, double shift, double *R)
{
    for (size_t j = 0; j < n; j++) {
        double *column = R + j * n, diagonal = H[j + j * n] + shift;
        for (size_t i = 0; i < j; i++)
            column[i] = (H[i + j * n] - dot(R + i * n, column, i)) / R[i + i * n];
        double pivot = diagonal - dot(column, column, j);
        if (!(pivot > 0 && pivot > LEAST_PIVOT * diagonal))
            return false;
        column[j] = sqrt(pivot);
    }
    return true;
}

double wq_definite_shift(const double *H, size_t n, double *work)
{
    if (has_factor(H, n, 0, work))
        return 0;
    double size = largest(H, n * n);
    if (!isfinite(size))
        return -1;
    double least = size = size > 0 ? size : 1;
    for (size_t j = 0; j < n; j++)
        if (H[j + j * n] > WQ_UNIT_ROUNDOFF * size)
            least = fmin(least, H[j + j * n]);
    for (double k = round(log10(LAST_SHIFT / FIRST_SHIFT * (size / least))); k >= 0; k--) {
        double shift = LAST_SHIFT * size / pow(10, k);
        if (has_factor(H, n, shift, work))
            return shift;
    }
    return -1;
}
