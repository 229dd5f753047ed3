/* Schittkowski's QL and its forerunner QL0001. warmqp.compat.ql reads a call in the same way. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "definite.h"
#include "unshifted.h"

enum { OPTIMAL, TOO_MANY_ITERATIONS, INACCURATE, NOT_CONVEX, UNSTABLE, INVALID };

#define SYMMETRY_TOLERANCE 1e-6
#define QL0001_LEAST_EPS 1e-12 /* its callers pass the machine precision, which no solution meets */

typedef struct {
    int m, me, mmax, n, nmax, mnn;
    const double *C, *d, *A, *b, *xl, *xu;
    double *x, *u, *violation;
    double eps;
    int mode;
    int conflict; /* IFAIL is this plus a constraint's place in U */
} ql_call;

static int check_call(const ql_call *call, wq_message *message)
{
    if (call->n < 1 || call->nmax < call->n)
        return wq_say(message, INVALID, "1 <= N <= NMAX must hold, but they are %d and %d", call->n, call->nmax);
    if (call->me < 0 || call->m < call->me || call->mmax < call->m)
        return wq_say(message, INVALID, "0 <= ME <= M <= MMAX must hold, but they are %d, %d and %d", call->me,
                      call->m, call->mmax);
    if (call->mnn < call->m + 2.0 * call->n)
        return wq_say(message, INVALID, "MNN is %d, but must be M + N + N", call->mnn);
    if (!(call->eps >= WQ_UNIT_ROUNDOFF && isfinite(call->eps)))
        return wq_say(message, INVALID, "EPS must be at least the machine precision, not %g", call->eps);
    if (call->mode != 0 && call->mode != 1)
        return wq_say(message, INVALID, "MODE must be 0 or 1, not %d", call->mode);
    return OPTIMAL;
}

static int symmetrize(double *C, size_t n, double size, wq_message *message)
{
    for (size_t j = 0; j < n; j++)
        for (size_t i = 0; i < j; i++) {
            double *upper = C + i + j * n, *lower = C + j + i * n;
            if (fabs(*upper - *lower) > SYMMETRY_TOLERANCE * size)
                return wq_say(message, INVALID, "C is not symmetric: C(%zu,%zu) is %g and C(%zu,%zu) is %g",
                              i + 1, j + 1, *upper, j + 1, i + 1, *lower);
            *upper = *lower = 0.5 * *upper + 0.5 * *lower;
        }
    return OPTIMAL;
}

static int refuse_indefinite(wq_message *message)
{
    return wq_say(message, NOT_CONVEX, "C is indefinite; QPOPT takes such a matrix");
}

static int pose_hessian(const ql_call *call, wq_keeper *keeper, double *shift, wq_message *message)
{
    size_t n = (size_t)call->n;
    double *H = keeper->posed.H, size = 0;
    for (size_t j = 0; j < n; j++)
        for (size_t i = 0; i < (call->mode ? n : j + 1); i++) {
            if (!isfinite(H[i + j * n] = call->C[i + j * (size_t)call->nmax]))
                return wq_say(message, INVALID, "C(%zu,%zu) is not finite", i + 1, j + 1);
            size = fmax(size, fabs(H[i + j * n]));
        }
    keeper->posed.form = !call->mode && wq_is_regular_factor(H, n) ? WQ_FACTOR : WQ_HESSIAN;
    if (keeper->posed.form == WQ_FACTOR)
        return OPTIMAL;
    if (!call->mode)
        wq_multiply_out(H, n);
    else if (symmetrize(H, n, size, message))
        return INVALID;
    if (wq_holds_same_hessian(keeper)) /* which was found definite when it was sent */
        return OPTIMAL;
    double *work = malloc(n * n * sizeof *work);
    if (!work)
        return wq_say(message, INVALID, "no room to factorize C");
    *shift = wq_definite_shift(H, n, work);
    free(work);
    return *shift >= 0 ? OPTIMAL : refuse_indefinite(message);
}

static int pose_vectors_and_rows(const ql_call *call, wq_data *posed, wq_message *message)
{
    int n = call->n, m = call->m;
    for (int i = 0; i < m; i++) {
        double b = call->b[i];
        if (!((i < call->me ? fabs(b) : -b) < WQ_INFINITE_BOUND))
            return wq_say(message, INVALID, "B(%d) is %g, which no finite point can balance", i + 1, b);
        posed->lower[n + i] = -b;
        posed->upper[n + i] = i < call->me ? -b : INFINITY;
    }
    for (int j = 0; j < n; j++) {
        double lower = posed->lower[j] = call->xl[j], upper = posed->upper[j] = call->xu[j];
        if (lower > upper || lower >= WQ_INFINITE_BOUND || upper <= -WQ_INFINITE_BOUND)
            return wq_say(message, call->conflict + m + j + 1,
                          "no finite value lies between XL(%d) = %g and XU(%d) = %g", j + 1, lower, j + 1, upper);
        posed->c[j] = call->d[j];
        if (m)
            memcpy(posed->A + (size_t)j * (size_t)m, call->A + (size_t)j * (size_t)call->mmax,
                   (size_t)m * sizeof(double));
    }
    return OPTIMAL;
}

/* Entry k of the weights in QL's order: rows, lower bounds, upper bounds. */
static double in_ql_order(const double *weights, int n, int m, int k)
{
    double weight = k < m ? weights[n + k] : k < m + n ? fmax(weights[k - m], 0) : fmax(-weights[k - m - n], 0);
    return weight + 0.0;
}

/* Of the constraints in the proof of infeasibility, finds the one whose violation weighs most. */
static int culprit(const ql_call *call, const warmqp_result *result)
{
    int n = call->n, m = call->m, worst = 0;
    double most = -INFINITY;
    for (int k = 0; k < m + 2 * n; k++) {
        double weight = in_ql_order(result->certificate, n, m, k);
        double shortfall = k < m       ? -call->b[k] - result->Ax[k]
                           : k < m + n ? call->xl[k - m] - result->x[k - m]
                                       : result->x[k - m - n] - call->xu[k - m - n];
        if (weight != 0 && weight * shortfall > most) {
            most = weight * shortfall;
            worst = k;
        }
    }
    return worst;
}

static int hand_back(const ql_call *call, const warmqp_result *result, wq_message *message)
{
    if (result->status == WARMQP_DEAD_POINT)
        return refuse_indefinite(message);
    memcpy(call->x, result->x, (size_t)call->n * sizeof(double));
    for (int k = 0; k < call->m + 2 * call->n; k++)
        call->u[k] = in_ql_order(result->multipliers, call->n, call->m, k);
    wq_say(message, 0, "the solve ended with the status %s", result->status_name);
    if (result->success)
        return OPTIMAL;
    if (result->status == WARMQP_ITERATION_LIMIT || result->status == WARMQP_TIME_LIMIT)
        return TOO_MANY_ITERATIONS;
    if (result->status == WARMQP_INFEASIBLE && result->certificate)
        return call->conflict + culprit(call, result) + 1;
    if (result->primal_residual <= call->eps)
        return INACCURATE;
    if (call->violation)
        *call->violation = result->primal_residual;
    return UNSTABLE;
}

static warmqp_result *solve_posed(const ql_call *call, wq_keeper *keeper, double shift, wq_message *message)
{
    warmqp_option options[] = {
        {.name = "feasibility_tolerance", .number = call->eps},
        {.name = "optimality_tolerance", .number = call->eps},
        {.name = "iteration_limit", .number = 40.0 * (call->n + call->m)},
        {0},
    };
    warmqp_arguments arguments = {.options = options};
    if (shift == 0)
        return wq_solve(keeper, &arguments, message);

    size_t n = (size_t)call->n;
    double *H = keeper->posed.H, *diagonal = malloc(n * sizeof *diagonal); /* subtracting would not restore it */
    if (!diagonal) {
        wq_say(message, 0, "no room to shift C");
        return NULL;
    }
    for (size_t j = 0; j < n; j++) {
        diagonal[j] = H[j + j * n];
        H[j + j * n] += shift;
    }
    warmqp_result *shifted = wq_solve(keeper, &arguments, message);
    for (size_t j = 0; j < n; j++)
        H[j + j * n] = diagonal[j];
    free(diagonal);
    return shifted ? wq_without_shift(keeper, shifted, shift, call->eps, message) : NULL;
}

static int solve(const ql_call *call, wq_message *message)
{
    wq_keeper *keeper = check_call(call, message) ? NULL : wq_take(WQ_QL, call->n, call->m, message);
    if (!keeper)
        return INVALID;
    double shift = 0;
    int ifail = pose_hessian(call, keeper, &shift, message);
    if (!ifail)
        ifail = pose_vectors_and_rows(call, &keeper->posed, message);
    if (!ifail) {
        warmqp_result *result = solve_posed(call, keeper, shift, message);
        ifail = result ? hand_back(call, result, message) : INVALID;
        warmqp_free_result(result);
    }
    wq_give_back(keeper);
    return ifail;
}

static int solve_and_report(const ql_call *call, const char *routine, const int *iout, int iprint)
{
    wq_message message = {.is_about_service = false};
    int ifail = solve(call, &message);
    if (ifail && (iprint > 0 || message.is_about_service))
        wq_report(iprint > 0 ? iout : NULL, routine, ifail, &message);
    return ifail;
}

WQ_ENTRY void ql_(const int *m, const int *me, const int *mmax, const int *n, const int *nmax, const int *mnn,
                  const double *c, const double *d, const double *a, const double *b, const double *xl,
                  const double *xu, double *x, double *u, const double *eps, const int *mode, const int *iout,
                  int *ifail, const int *iprint, double *war, const int *lwar, int *iwar, const int *liwar)
{
    (void)iwar, (void)liwar;
    ql_call call = {
        *m, *me, *mmax, *n, *nmax, *mnn, c, d, a, b, xl, xu, x, u,
        .violation = *lwar > 0 ? war : NULL, .eps = *eps, .mode = *mode, .conflict = 100,
    };
    *ifail = solve_and_report(&call, "QL: IFAIL", iout, *iprint);
}

/* IWAR(1) = 1 means that C is the matrix itself, as its callers have it, and anything else its factor. */
WQ_ENTRY void ql0001_(const int *m, const int *me, const int *mmax, const int *n, const int *nmax,
                      const int *mnn, const double *c, const double *d, const double *a, const double *b,
                      const double *xl, const double *xu, double *x, double *u, const int *iout, int *ifail,
                      const int *iprint, double *war, const int *lwar, int *iwar, const int *liwar,
                      const double *eps)
{
    (void)war, (void)lwar, (void)liwar;
    ql_call call = {
        *m, *me, *mmax, *n, *nmax, *mnn, c, d, a, b, xl, xu, x, u,
        .eps = fmax(*eps, QL0001_LEAST_EPS), .mode = iwar[0] == 1, .conflict = 10,
    };
    *ifail = solve_and_report(&call, "QL0001: IFAIL", iout, *iprint);
}
