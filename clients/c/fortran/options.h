/* The option strings of QPOPT and E04NFF, read as warmqp.Options.parse reads them. */
#ifndef WARMQP_OPTIONS_H
#define WARMQP_OPTIONS_H

#include "fortran.h"
#include "warmqp.h"

enum { WQ_INVALID_INPUT = 6, WQ_UNKNOWN_TYPE = 7 };          /* values of INFORM */
enum { WQ_FP = 1, WQ_LP, WQ_QP1, WQ_QP2, WQ_QP3, WQ_QP4 }; /* numbered as in QPOPT's COMMON block */

typedef enum {
    WQ_CHECK_FREQUENCY, WQ_CRASH_TOLERANCE, WQ_EXPAND_FREQUENCY, WQ_FEASIBILITY_LIMIT, WQ_FEASIBILITY_TOLERANCE,
    WQ_INFINITE_STEP, WQ_MOST_DEGREES, WQ_MIN_SUM, WQ_OPTIMALITY_LIMIT, WQ_OPTIMALITY_TOLERANCE,
    WQ_RANK_TOLERANCE, WQ_METHOD, WQ_TIME_LIMIT, WQ_TOTAL_LIMIT,
    WQ_SENT, /* The service gets those above. Those below are applied here. */
    WQ_HESSIAN_ROWS, WQ_BIGBND, WQ_PRINT_LEVEL, WQ_PROBLEM_TYPE, WQ_SUMMARY_FILE, WQ_WARM_START, WQ_IGNORED,
    WQ_DEFAULTS, WQ_FIELDS
} wq_field;

typedef struct {
    bool is_set[WQ_FIELDS];
    double values[WQ_FIELDS];
    int inform; /* of a string that was not understood: no solve may go on as if it had not been given */
    wq_message fault;
} wq_options;

/* `text` is a Fortran string, and `value` is appended to it. */
void wq_set_option(wq_options *options, const char *text, size_t length, const char *value);

/* Reads from Begin to End. Returns 0, 1 if the unit is out of range, or 2 if either word is missing. */
int wq_read_options(wq_options *options, int unit);

double wq_option(const wq_options *options, wq_field field, double otherwise);

/* Lists the options for the service, with the manuals' defaults for `size` variables and rows. */
void wq_list_options(const wq_options *options, int size, warmqp_option list[WQ_SENT + 1]);

#endif
