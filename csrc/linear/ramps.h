/* The root of a rising, piecewise linear function, by Newton's method within a bracket, as in
 * Cominetti, Mascarenhas and Silva (Math. Programming Computation 6, 2014). */
#pragma once

#include <stdint.h>

/* Each rises from 0 at `start`, at its rate, to `height` at `end`. The two may be equal. */
typedef struct {
    int64_t count;
    double *start, *end, *rate, *height;
} pg_ramps;

/* The least t up to `limit` at which the ramps add up to `*level`, which becomes what is left of it
 * there. No new ramp is begun for the level's `rounding`. */
double pg_climb_ramps(const pg_ramps *ramps, double limit, double rounding, double *level);
