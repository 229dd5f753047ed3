/* Turns calls that each bring a whole problem into changes to a session, one for each routine and shape. */
#ifndef WARMQP_KEEPER_H
#define WARMQP_KEEPER_H

#include "fortran.h"
#include "warmqp.h"

typedef enum { WQ_QL, WQ_QL_UNSHIFTED, WQ_QPOPT } wq_family;
typedef enum { WQ_LINEAR, WQ_HESSIAN, WQ_FACTOR } wq_form;

/* Matrices are by columns, without gaps. The bounds have n + m entries, the variables' first. */
typedef struct {
    wq_form form; /* what H holds */
    double *H, *A, *c, *lower, *upper;
} wq_data;

typedef struct wq_keeper {
    int n, m;
    wq_data posed; /* for the caller to fill in */
    wq_data held;  /* what the session has, if there is one */
    wq_family family;
    warmqp_client *client;
    warmqp_session *session;
    struct wq_keeper *older;
} wq_keeper;

/* Returns a keeper that no other thread has, with `posed` all zero; or NULL, with the reason. */
wq_keeper *wq_take(wq_family family, int n, int m, wq_message *message);
void wq_give_back(wq_keeper *keeper);

bool wq_holds_same_hessian(const wq_keeper *keeper);

/* Solves what is posed. Returns NULL, with the reason, if there is no result. */
warmqp_result *wq_solve(wq_keeper *keeper, const warmqp_arguments *arguments, wq_message *message);

#endif
