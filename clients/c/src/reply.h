/* Read client->reply. Every size is checked against the request, and a failure changes no output. */
#ifndef WARMQP_REPLY_H
#define WARMQP_REPLY_H

#include "client.h"

bool wq_is_session_id(const char *id);

warmqp_code wq_read_session(warmqp_client *client, warmqp_session_info *info);

/* `revision` is the one that the reply must name, or WQ_ANY_REVISION. */
warmqp_code wq_read_result(warmqp_client *client, int n, int m, int64_t revision, warmqp_result **result);

warmqp_code wq_read_derivatives(warmqp_client *client, int n, int m, double *dx, double *dmultipliers);

#endif
