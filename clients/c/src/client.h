/* One request to the service, with its retries. */
#ifndef WARMQP_CLIENT_H
#define WARMQP_CLIENT_H

#include <curl/curl.h>

#include "buffer.h"
#include "warmqp.h"

#define WQ_ANY_REVISION (-1)

struct warmqp_client {
    CURL *curl; /* NULL if opening failed */
    char *url, *authorization;
    double timeout, retry_for;
    bool has_answered, headers_ended;
    wq_buffer request, reply;
    char message[768], curl_error[CURL_ERROR_SIZE];
};

/* Sets the client's message, and returns `code`. */
warmqp_code wq_fail(warmqp_client *client, warmqp_code code, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Sends client->request, if it holds anything, and leaves the body of a 2xx in client->reply. */
warmqp_code wq_exchange(warmqp_client *client, const char *method, const char *path, int64_t revision);

#endif
