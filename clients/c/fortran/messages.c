#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "fortran.h"

int wq_say(wq_message *message, int code, const char *format, ...)
{
    va_list values;
    va_start(values, format);
    vsnprintf(message->text, sizeof message->text, format, values);
    va_end(values);
    return code;
}

void wq_report(const int *unit, const char *routine, int code, const wq_message *message)
{
    char line[sizeof message->text + 64];
    snprintf(line, sizeof line, " warmqp: %s = %d: %s", routine, code, message->text);
    if (!unit || warmqp_write_unit(*unit, line, (int)strlen(line)))
        fprintf(stderr, "%s\n", line);
}
