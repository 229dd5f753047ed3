/* Check the caller's structures, and write them to client->request as MessagePack. */
#ifndef WARMQP_REQUEST_H
#define WARMQP_REQUEST_H

#include "client.h"

/* Sets *m to the number of rows. `arguments` may be NULL. */
warmqp_code wq_write_problem(warmqp_client *client, const warmqp_problem *problem,
                             const warmqp_arguments *arguments, int *m);

/* *m is the number of rows, before the changes and then after them. Either structure may be NULL. */
warmqp_code wq_write_changes(warmqp_client *client, const warmqp_changes *changes,
                             const warmqp_arguments *arguments, int n, int *m);

warmqp_code wq_write_directions(warmqp_client *client, const warmqp_directions *directions, int n, int m);

#endif
