/* NAG's E04NFF, with its option routines and its default QPHESS. */
#include <stdlib.h>

#include "lcqp.h"

enum { STOP_ON_FAILURE = 0, RETURN_QUIETLY = 1 }; /* IFAIL on entry; -1 returns with a message */

typedef void qphess_routine(const int *n, const int *jthcol, double *h, const int *ldh, const double *x,
                            double *hx);

static wq_options options;

WQ_ENTRY void e04nhf_(const char *string, size_t length)
{
    wq_set_option(&options, string, length, "");
}

WQ_ENTRY void e04ngf_(const int *ioptns, int *inform)
{
    *inform = wq_read_options(&options, *ioptns);
}

WQ_ENTRY void e04nfu_(const int *n, const int *jthcol, double *h, const int *ldh, const double *x, double *hx)
{
    wq_stored_product(&options, *n, *jthcol, h, *ldh, x, hx);
}

static void multiply(const wq_lcqp *call, int jthcol, const double *x, double *Hx)
{
    ((qphess_routine *)call->qphess)(&call->n, &jthcol, call->H, &call->ldH, x, Hx);
}

WQ_ENTRY void e04nff_(const int *n, const int *nclin, const double *a, const int *lda, const double *bl,
                      const double *bu, const double *cvec, double *h, const int *ldh, qphess_routine *qphess,
                      int *istate, double *x, int *iter, double *obj, double *ax, double *clamda, int *iwork,
                      const int *liwork, double *work, const int *lwork, int *ifail)
{
    wq_lcqp call = {
        &options, *n, *nclin, *lda, *ldh, a, bl, bu, cvec, h, istate, x, iter, obj, ax, clamda,
        iwork, *liwork, work, *lwork, (void (*)(void))qphess, multiply,
    };
    wq_message message = {.is_about_service = false};
    int on_entry = *ifail;
    *ifail = wq_solve_lcqp(&call, &message);
    if (*ifail && (on_entry != RETURN_QUIETLY || message.is_about_service))
        wq_report(NULL, "E04NFF: IFAIL", *ifail, &message);
    if (*ifail && on_entry == STOP_ON_FAILURE)
        exit(EXIT_FAILURE); /* such a caller does not test IFAIL, and would take x for a solution */
}
