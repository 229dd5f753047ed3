/* What the Fortran entry points share. They take default INTEGER and DOUBLE PRECISION, by address. */
#ifndef WARMQP_FORTRAN_H
#define WARMQP_FORTRAN_H

#include <stdbool.h>
#include <stddef.h>

#define WQ_ENTRY __attribute__((visibility("default")))

#define WQ_UNIT_ROUNDOFF 0x1p-53
#define WQ_INFINITE_BOUND 1e20

typedef struct {
    char text[900];
    bool is_about_service; /* and so is never silenced: the routines' own codes cannot tell of it */
} wq_message;

/* Sets the text, and returns `code`. */
int wq_say(wq_message *message, int code, const char *format, ...) __attribute__((format(printf, 3, 4)));

/* Writes "routine = code: text" to a Fortran unit, or to standard error if there is none or it fails. */
void wq_report(const int *unit, const char *routine, int code, const wq_message *message);

/* From units.f90. Each returns the IOSTAT of its statement. */
int warmqp_write_unit(int unit, const char *text, int length);
int warmqp_read_unit(int unit, char *text, int length);

#endif
