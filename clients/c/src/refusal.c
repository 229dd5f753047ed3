#include "refusal.h"

#include <stdio.h>

/* Copies what fits of the string that opens at `at`, on one line, and returns the place after it. */
static size_t read_string(const wq_buffer *body, size_t at, char *text, size_t room)
{
    size_t length = 0;
    for (at++; at < body->size && body->data[at] != '"'; at++) {
        char letter = body->data[at];
        if (letter == '\\' && ++at < body->size) {
            letter = body->data[at];
            if (letter == 'u') {
                letter = '?'; /* the service escapes only control characters so */
                at += 4;
            } else if (!strchr("\"\\/", letter)) {
                letter = ' ';
            }
        }
        if (length + 1 < room)
            text[length++] = (unsigned char)letter < ' ' ? ' ' : letter;
    }
    text[length] = '\0';
    return at + 1;
}

static size_t skip_space(const wq_buffer *body, size_t at)
{
    while (at < body->size && (unsigned char)body->data[at] <= ' ')
        at++;
    return at;
}

/* Finds a member whose value is a string. An error document is flat, so nesting is not followed. */
static bool find_member(const wq_buffer *body, const char *name, char *text, size_t room)
{
    for (size_t at = 0; at < body->size;) {
        if (body->data[at] != '"') {
            at++;
            continue;
        }
        at = skip_space(body, read_string(body, at, text, room));
        if (at < body->size && body->data[at] == ':' && !strcmp(text, name)) {
            at = skip_space(body, at + 1);
            return at < body->size && body->data[at] == '"' && read_string(body, at, text, room) <= body->size;
        }
    }
    return false;
}

warmqp_code wq_read_refusal(long status, const wq_buffer *body, char *detail, size_t room)
{
    char type[64];
    if (!find_member(body, "detail", detail, room)) {
        snprintf(detail, room, "the reply gives no reason");
        return WARMQP_REFUSED;
    }
    if (find_member(body, "type", type, sizeof type) && !strcmp(type, "urn:warmqp:error:session-not-found"))
        return WARMQP_NOT_FOUND;
    if (status == 409 || status == 412)
        return WARMQP_OUT_OF_STEP;
    return status == 413 || status == 422 ? WARMQP_INVALID : WARMQP_REFUSED;
}
