/* The service's error documents, which are JSON whatever the request accepts. */
#ifndef WARMQP_REFUSAL_H
#define WARMQP_REFUSAL_H

#include "buffer.h"
#include "warmqp.h"

/* Returns the code for a reply that is not a 2xx, and writes its explanation to `detail`. */
warmqp_code wq_read_refusal(long status, const wq_buffer *body, char *detail, size_t room);

#endif
