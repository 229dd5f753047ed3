#include "lcqp.h"

#include <limits.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "keeper.h"

enum { MINIMIZER, WEAK_OR_DEAD_POINT, UNBOUNDED, INFEASIBLE, STOPPED, TOO_FEW_DEGREES, INVALID };

int wq_problem_type(const wq_options *options)
{
    return (int)wq_option(options, WQ_PROBLEM_TYPE, WQ_QP2);
}

int wq_hessian_rows(const wq_options *options, int n)
{
    return wq_problem_type(options) <= WQ_LP ? 0 : (int)fmin(wq_option(options, WQ_HESSIAN_ROWS, n), n);
}

static bool has_cvec(int type)
{
    return type == WQ_LP || type == WQ_QP2 || type == WQ_QP4;
}

void wq_stored_product(const wq_options *options, int n, int jthcol, const double *H, int ldH, const double *x,
                       double *Hx)
{
    size_t size = (size_t)n, rows = (size_t)wq_hessian_rows(options, n), ld = (size_t)ldH;
    size_t first = jthcol > 0 ? (size_t)jthcol - 1 : 0, end = jthcol > 0 ? first + 1 : size; /* x's nonzeros */
    bool is_factor = wq_problem_type(options) >= WQ_QP3;
    memset(Hx, 0, size * sizeof *Hx);
    if (ld < rows) {
        Hx[0] = NAN; /* which the solve refuses: another QPHESS may need no such LDH, so only this one can tell */
        return;
    }
    for (size_t i = 0; i < rows; i++) {
        if (!is_factor) {
            for (size_t j = first; j < end && j < rows; j++)
                Hx[i] += H[i <= j ? i + j * ld : j + i * ld] * x[j];
        } else if (i < end) {
            double Gx = 0;
            for (size_t j = i > first ? i : first; j < end; j++)
                Gx += H[i + j * ld] * x[j];
            for (size_t j = i; j < size; j++)
                Hx[j] += H[i + j * ld] * Gx;
        }
    }
}

/* The workspace is not used, but programs ask for its size by giving too little. */
static int check_workspace(const wq_lcqp *call, wq_message *message)
{
    int type = wq_problem_type(call->options);
    double n = call->n, m = call->nclin, leniw = 2 * n + 3, lenw = (has_cvec(type) ? 8 : 7) * n + 5 * m;
    if (type <= WQ_LP)
        lenw += m == 0 ? 1 : 2 * pow(fmin(n, m + 1), 2);
    else
        lenw += (m == 0 ? 1 : 2) * n * n;
    if (call->leniw >= leniw && call->lenw >= lenw)
        return MINIMIZER;
    if (call->leniw >= 2) {
        call->iw[0] = (int)fmin(leniw, INT_MAX);
        call->iw[1] = (int)fmin(lenw, INT_MAX);
    }
    return wq_say(message, INVALID, "the workspaces need %.0f integers and %.0f reals, but have %d and %d", leniw,
                  lenw, call->leniw, call->lenw);
}

static int check_call(const wq_lcqp *call, wq_message *message)
{
    if (call->n < 1 || call->nclin < 0)
        return wq_say(message, INVALID, "N > 0 and NCLIN >= 0 must hold, but they are %d and %d", call->n, call->nclin);
    if (call->ldA < call->nclin)
        return wq_say(message, INVALID, "LDA is %d, but must be at least NCLIN = %d", call->ldA, call->nclin);
    if (call->ldH < 1)
        return wq_say(message, INVALID, "LDH is %d, but must be at least 1", call->ldH);
    return check_workspace(call, message);
}

static int pose_constraints(const wq_lcqp *call, wq_data *posed, wq_message *message)
{
    double bigbnd = fmin(wq_option(call->options, WQ_BIGBND, INFINITY), WQ_INFINITE_BOUND);
    for (int k = 0; k < call->n + call->nclin; k++) {
        double lower = call->bl[k], upper = call->bu[k];
        if (!(lower <= upper && lower < bigbnd && upper > -bigbnd))
            return wq_say(message, INVALID, "no finite value lies between BL(%d) = %g and BU(%d) = %g", k + 1,
                          lower, k + 1, upper);
        posed->lower[k] = lower > -bigbnd ? lower : -INFINITY;
        posed->upper[k] = upper < bigbnd ? upper : INFINITY;
    }
    size_t m = (size_t)call->nclin;
    for (size_t j = 0; m && j < (size_t)call->n; j++)
        memcpy(posed->A + j * m, call->A + j * (size_t)call->ldA, m * sizeof(double));
    return MINIMIZER;
}

/* Only QPHESS knows what the array H holds. It cannot be told from ours, which a program may replace. */
static int pose_objective(const wq_lcqp *call, wq_data *posed, wq_message *message)
{
    int type = wq_problem_type(call->options);
    size_t n = (size_t)call->n;
    if (type > WQ_LP) {
        posed->form = WQ_HESSIAN;
        for (size_t j = 0; j < n; j++) {
            posed->c[j] = 1; /* c is still zero, and lends itself as the unit vector */
            call->multiply(call, (int)j + 1, posed->c, posed->H + j * n);
            memset(posed->c, 0, n * sizeof(double));
        }
    }
    for (size_t k = 0; k < n * n; k++)
        if (!isfinite(posed->H[k]))
            return wq_say(message, INVALID, "the Hessian's entry (%zu,%zu) is not finite: check H, LDH and QPHESS",
                          k % n + 1, k / n + 1);
    if (has_cvec(type))
        memcpy(posed->c, call->cvec, n * sizeof(double));
    return MINIMIZER;
}

static int read_istate(const wq_lcqp *call, int *state, wq_message *message)
{
    for (int k = 0; k < call->n + call->nclin; k++) {
        int given = call->istate[k];
        if (given < -2 || given > 4)
            return wq_say(message, INVALID, "ISTATE(%d) is %d, but must be from -2 to 4", k + 1, given);
        state[k] = given == 1 || given == 2 || (given == 3 && call->bl[k] == call->bu[k]) ? given : 0;
    }
    return MINIMIZER;
}

/* The objective at a feasible point, and otherwise the sum of infeasibilities. */
static double reported_objective(const wq_data *posed, const warmqp_result *result)
{
    bool is_feasible = result->status != WARMQP_INFEASIBLE;
    double sum = 0;
    for (int k = 0; k < result->n + result->m; k++) {
        double value = k < result->n ? result->x[k] : result->Ax[k - result->n];
        sum += fmax(0, fmax(posed->lower[k] - value, value - posed->upper[k]));
        is_feasible = is_feasible && result->state[k] >= 0;
    }
    return is_feasible ? result->objective : sum;
}

static int hand_back(const wq_lcqp *call, const wq_data *posed, const warmqp_result *result, wq_message *message)
{
    size_t n = (size_t)call->n, m = (size_t)call->nclin;
    memcpy(call->x, result->x, n * sizeof(double));
    if (m)
        memcpy(call->Ax, result->Ax, m * sizeof(double));
    memcpy(call->clamda, result->multipliers, (n + m) * sizeof(double));
    memcpy(call->istate, result->state, (n + m) * sizeof(int));
    *call->iter = result->iterations < INT_MAX ? (int)result->iterations : INT_MAX;
    *call->obj = reported_objective(posed, result);
    for (size_t j = 0; j < n && result->success && wq_problem_type(call->options) != WQ_FP; j++)
        if (fabs(result->x[j]) > wq_option(call->options, WQ_BIGBND, WQ_INFINITE_BOUND))
            return wq_say(message, UNBOUNDED, "a variable has passed the Infinite bound size");
    if (result->success && (result->unique || wq_problem_type(call->options) == WQ_FP))
        return MINIMIZER;
    if (result->success)
        return wq_say(message, WEAK_OR_DEAD_POINT, "x is a minimizer, but may not be the only one");
    int inform = result->status == WARMQP_DEAD_POINT                 ? WEAK_OR_DEAD_POINT
                 : result->status == WARMQP_UNBOUNDED                ? UNBOUNDED
                 : result->status == WARMQP_INFEASIBLE               ? INFEASIBLE
                 : result->status == WARMQP_DEGREES_OF_FREEDOM_LIMIT ? TOO_FEW_DEGREES
                                                                     : STOPPED;
    return wq_say(message, inform, "the solve ended with the status %s", result->status_name);
}

static int start_and_solve(const wq_lcqp *call, wq_keeper *keeper, wq_message *message)
{
    int size = call->n + call->nclin, *state = NULL, inform = INVALID;
    bool is_warm = wq_option(call->options, WQ_WARM_START, 0) != 0;
    if (is_warm && !(state = malloc((size_t)size * sizeof *state)))
        return wq_say(message, INVALID, "no room to copy ISTATE");
    if (!is_warm || !read_istate(call, state, message)) {
        warmqp_option options[WQ_SENT + 1];
        wq_list_options(call->options, size, options);
        warmqp_arguments arguments = {.options = options, .x0 = call->x, .state = state, .cold = !is_warm};
        warmqp_result *result = wq_solve(keeper, &arguments, message);
        if (result)
            inform = hand_back(call, &keeper->posed, result, message);
        warmqp_free_result(result);
    }
    free(state);
    return inform;
}

int wq_solve_lcqp(const wq_lcqp *call, wq_message *message)
{
    *call->iter = 0;
    if (call->options->inform)
        return wq_say(message, call->options->inform, "%s", call->options->fault.text);
    wq_keeper *keeper = check_call(call, message) ? NULL : wq_take(WQ_QPOPT, call->n, call->nclin, message);
    if (!keeper)
        return INVALID;
    int inform = pose_constraints(call, &keeper->posed, message);
    if (!inform)
        inform = pose_objective(call, &keeper->posed, message);
    if (!inform)
        inform = start_and_solve(call, keeper, message);
    wq_give_back(keeper);
    return inform;
}
