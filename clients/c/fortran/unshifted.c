#include "unshifted.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "definite.h"

/* A shift may stay if it changes the gradient and the objective by less than these shares. */
#define GRADIENT 1e-6
#define OBJECTIVE 1e-9

/* A power of two that gives a variable unit curvature, or else unit coefficients. */
static double unit_of(const wq_keeper *keeper, size_t j)
{
    const wq_data *data = &keeper->posed;
    size_t n = (size_t)keeper->n, m = (size_t)keeper->m;
    double curvature = data->H[j + j * n], width = data->upper[j] - data->lower[j], size = fabs(data->c[j]);
    for (size_t i = 0; i < m; i++)
        size = fmax(size, fabs(data->A[i + j * m]));
    if (curvature > 0)
        size = sqrt(curvature);
    if (width > 1e-60 && width < WQ_INFINITE_BOUND) /* a range must not shrink to a point */
        size = fmax(size, 1 / width);
    int exponent;
    frexp(size, &exponent);
    return ldexp(1, (int)fmax(-200, fmin(-exponent, 200)));
}

/* Leaves out a bound that would pass for an absent one. `is_feasible` still checks it. */
static double rescaled_bound(double bound, double unit, double absent)
{
    return fmax(fabs(bound), fabs(bound / unit)) < WQ_INFINITE_BOUND ? bound / unit : absent;
}

static void pose_in_units(const wq_keeper *keeper, const double *units, wq_data *even)
{
    const wq_data *data = &keeper->posed;
    size_t n = (size_t)keeper->n, m = (size_t)keeper->m;
    even->form = WQ_HESSIAN;
    for (size_t j = 0; j < n; j++) {
        for (size_t i = 0; i < n; i++)
            even->H[i + j * n] = data->H[i + j * n] * (units[i] * units[j]);
        for (size_t i = 0; i < m; i++)
            even->A[i + j * m] = data->A[i + j * m] * units[j];
        even->c[j] = data->c[j] * units[j];
        even->lower[j] = rescaled_bound(data->lower[j], units[j], -INFINITY);
        even->upper[j] = rescaled_bound(data->upper[j], units[j], INFINITY);
    }
    memcpy(even->lower + n, data->lower + n, m * sizeof(double));
    memcpy(even->upper + n, data->upper + n, m * sizeof(double));
}

/* Whether x meets the rows to within eps and a share of their terms. */
static bool meets_rows(const wq_keeper *keeper, const double *x, double eps, double share)
{
    const wq_data *data = &keeper->posed;
    size_t n = (size_t)keeper->n, m = (size_t)keeper->m;
    for (size_t i = 0; i < m; i++) {
        double value = 0, terms = 0;
        for (size_t j = 0; j < n; j++) {
            value += data->A[i + j * m] * x[j];
            terms += fabs(data->A[i + j * m] * x[j]);
        }
        if (!(fmax(data->lower[n + i] - value, value - data->upper[n + i]) <= eps + share * terms))
            return false;
    }
    return true;
}

/* Brings a result back to the caller's units, and says whether it is feasible in those too. */
static bool is_feasible(const wq_keeper *keeper, const double *units, double eps, warmqp_result *result)
{
    for (int j = 0; j < keeper->n; j++) {
        double x = result->x[j] * units[j];
        result->x[j] = fmax(keeper->posed.lower[j], fmin(x, keeper->posed.upper[j]));
        result->multipliers[j] /= units[j];
        if (fabs(result->x[j] - x) > fmax(eps * units[j], 1e-12 * fabs(x)))
            return false;
    }
    return meets_rows(keeper, result->x, eps, 128 * WQ_UNIT_ROUNDOFF);
}

/* Whether the shift hardly shows in the gradient. *ceiling is the objective for C, plus its rounding. */
static bool is_slight(const wq_keeper *keeper, const double *x, double shift, double *ceiling)
{
    const wq_data *data = &keeper->posed;
    size_t n = (size_t)keeper->n;
    *ceiling = 0;
    for (size_t j = 0; j < n; j++) {
        double Hx = 0, terms = fabs(data->c[j]);
        for (size_t i = 0; i < n; i++) {
            Hx += data->H[i + j * n] * x[i];
            terms += fabs(data->H[i + j * n] * x[i]);
        }
        if (shift * fabs(x[j]) > GRADIENT * terms)
            return false;
        *ceiling += x[j] * (Hx / 2 + data->c[j]) + WQ_UNIT_ROUNDOFF * fabs(x[j]) * terms;
    }
    return true;
}

/* Whether C needs more than a small shift even with a unit diagonal, so that rounding is not the cause. */
static bool is_indefinite(const wq_keeper *keeper)
{
    const double *H = keeper->posed.H;
    size_t n = (size_t)keeper->n;
    double *scaled = malloc(2 * n * n * sizeof *scaled);
    bool found = !scaled;
    for (size_t j = 0; j < n && !found; j++)
        for (size_t i = 0; i < n && !found; i++) {
            double entry = H[i + j * n];
            scaled[i + j * n] = entry == 0 ? 0 : entry / sqrt(H[i + i * n]) / sqrt(H[j + j * n]);
            found = !isfinite(scaled[i + j * n]);
        }
    found = found || wq_definite_shift(scaled, n, scaled + n * n) < 0;
    free(scaled);
    return found;
}

/* Returns the result for C itself. A minimizer that does not hold in the caller's units is inaccurate. */
static warmqp_result *solve_in_even_units(const wq_keeper *keeper, double eps, wq_message *message)
{
    warmqp_result *result = NULL;
    double *units = malloc((size_t)keeper->n * sizeof *units);
    wq_keeper *even = units ? wq_take(WQ_QL_UNSHIFTED, keeper->n, keeper->m, message) : NULL;
    if (!units)
        wq_say(message, 0, "no room to rescale the problem");
    if (even) {
        for (size_t j = 0; j < (size_t)keeper->n; j++)
            units[j] = unit_of(keeper, j);
        pose_in_units(keeper, units, &even->posed);
        warmqp_option options[] = {
            {.name = "feasibility_tolerance", .number = eps},
            {.name = "optimality_tolerance", .number = eps},
            {0},
        };
        result = wq_solve(even, &(warmqp_arguments){.options = options}, message);
        if (result && result->success && !is_feasible(keeper, units, eps, result))
            result->status = WARMQP_INACCURATE;
        wq_give_back(even);
    }
    free(units);
    return result;
}

warmqp_result *wq_without_shift(const wq_keeper *keeper, warmqp_result *shifted, double shift, double eps,
                                wq_message *message)
{
    warmqp_result *even = solve_in_even_units(keeper, eps, message);
    double ceiling = 0;
    bool is_good = shifted->success && meets_rows(keeper, shifted->x, eps, GRADIENT) &&
                   is_slight(keeper, shifted->x, shift, &ceiling);
    if (!even || (even->status == WARMQP_OPTIMAL &&
                  !(is_good && ceiling <= even->objective + OBJECTIVE * fabs(even->objective)))) {
        warmqp_free_result(shifted);
        return even;
    }
    if (shifted->success && even->status != WARMQP_OPTIMAL && is_indefinite(keeper)) {
        if (even->status != WARMQP_LOCAL_MINIMUM) {
            even->success = false;
            even->status = WARMQP_DEAD_POINT;
        }
        warmqp_free_result(shifted);
        return even;
    }
    /* An unbounded or slightly indefinite problem keeps its shift, as in QL. */
    bool needs_shift = even->status == WARMQP_UNBOUNDED || even->status == WARMQP_LOCAL_MINIMUM ||
                       even->status == WARMQP_DEAD_POINT;
    if (shifted->success && !is_good && !needs_shift) {
        shifted->success = false;
        shifted->status = WARMQP_INACCURATE;
        strcpy(shifted->status_name, "inaccurate");
    }
    warmqp_free_result(even);
    return shifted;
}
