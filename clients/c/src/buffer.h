/* Bytes that grow. */
#ifndef WARMQP_BUFFER_H
#define WARMQP_BUFFER_H

#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
    char *data;
    size_t size, capacity;
    bool failed; /* stays set, so that a writer need check only once */
} wq_buffer;

static inline bool wq_append(wq_buffer *buffer, const void *data, size_t size)
{
    if (buffer->failed || size == 0)
        return !buffer->failed;
    if (size > buffer->capacity - buffer->size) {
        size_t capacity = 2 * (buffer->size + size) + 256;
        char *grown = size < SIZE_MAX / 4 && buffer->size < SIZE_MAX / 8 ? realloc(buffer->data, capacity) : NULL;
        if (!grown) {
            buffer->failed = true;
            return false;
        }
        buffer->data = grown;
        buffer->capacity = capacity;
    }
    memcpy(buffer->data + buffer->size, data, size);
    buffer->size += size;
    return true;
}

static inline void wq_empty(wq_buffer *buffer)
{
    buffer->size = 0;
    buffer->failed = false;
}

#endif
