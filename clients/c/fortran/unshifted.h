/* Check QL's answer for C + shift I against the minimizer for C itself. No multiple of I suits variables in
 * very different units: what mends one swamps another. */
#ifndef WARMQP_UNSHIFTED_H
#define WARMQP_UNSHIFTED_H

#include "keeper.h"

/* `keeper` poses the problem with C itself. Takes over `shifted`, and returns the result to hand back; or
 * NULL, with the reason. An indefinite C gives a local minimizer, or else WARMQP_DEAD_POINT. */
warmqp_result *wq_without_shift(const wq_keeper *keeper, warmqp_result *shifted, double shift, double eps,
                                wq_message *message);

#endif
