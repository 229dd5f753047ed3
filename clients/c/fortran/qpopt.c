/* The routines of QPOPT. A Fortran string's length follows the other arguments. */
#include <stdio.h>

#include "lcqp.h"

typedef void qphess_routine(const int *n, const int *ldH, const int *jthcol, double *H, const double *x,
                            double *Hx, int *iw, const int *leniw, double *w, const int *lenw);

/* COMMON /SOL1QP/, from which the manual lets a caller's qpHess read these two. */
WQ_ENTRY struct { int lqptyp, mHess; } sol1qp_;

static wq_options options;

WQ_ENTRY void qpprm_(const char *string, size_t length)
{
    wq_set_option(&options, string, length, "");
}

WQ_ENTRY void qpprmr_(const char *string, const double *rvalue, size_t length)
{
    char value[32];
    snprintf(value, sizeof value, "%.17g", *rvalue);
    wq_set_option(&options, string, length, value);
}

WQ_ENTRY void qpprmi_(const char *string, const int *ivalue, size_t length)
{
    char value[32];
    snprintf(value, sizeof value, "%d", *ivalue);
    wq_set_option(&options, string, length, value);
}

WQ_ENTRY void qpprms_(const int *ioptns, int *inform)
{
    *inform = wq_read_options(&options, *ioptns);
}

WQ_ENTRY void qphess_(const int *n, const int *ldH, const int *jthcol, double *H, const double *x, double *Hx,
                      int *iw, const int *leniw, double *w, const int *lenw)
{
    (void)iw, (void)leniw, (void)w, (void)lenw;
    wq_stored_product(&options, *n, *jthcol, H, *ldH, x, Hx);
}

static void multiply(const wq_lcqp *call, int jthcol, const double *x, double *Hx)
{
    sol1qp_.lqptyp = wq_problem_type(&options);
    sol1qp_.mHess = wq_hessian_rows(&options, call->n);
    ((qphess_routine *)call->qphess)(&call->n, &call->ldH, &jthcol, call->H, x, Hx, call->iw, &call->leniw,
                                     call->w, &call->lenw);
}

WQ_ENTRY void qpopt_(const int *n, const int *nclin, const int *ldA, const int *ldH, const double *A,
                     const double *bl, const double *bu, const double *cvec, double *H, qphess_routine *qpHess,
                     int *istate, double *x, int *inform, int *iter, double *obj, double *Ax, double *clamda,
                     int *iw, const int *leniw, double *w, const int *lenw)
{
    wq_lcqp call = {
        &options, *n, *nclin, *ldA, *ldH, A, bl, bu, cvec, H, istate, x, iter, obj, Ax, clamda,
        iw, *leniw, w, *lenw, (void (*)(void))qpHess, multiply,
    };
    wq_message message = {.is_about_service = false};
    *inform = wq_solve_lcqp(&call, &message);
    int summary = (int)wq_option(&options, WQ_SUMMARY_FILE, 6);
    bool is_printing = summary > 0 && wq_option(&options, WQ_PRINT_LEVEL, 10) > 0;
    if (*inform && (is_printing || message.is_about_service))
        wq_report(is_printing ? &summary : NULL, "QPOPT: INFORM", *inform, &message);
}
