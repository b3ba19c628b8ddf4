/* The root of a falling, piecewise linear function, in expected linear time: each pass settles the
 * ramps on one side of a corner, as in Kiwiel (Math. Programming 112, 2008). */
#pragma once

#include <stdint.h>

/* It rises from 0 at `start`, at this rate, to `height` at `end`. The two may be equal. */
typedef struct {
    double start, end, rate, height;
} pg_ramp;

/* The least t up to `limit` at which the ramps add up to `*level`, which becomes what is left of it
 * there. No new ramp is begun for the level's `rounding`. The ramps are overwritten. */
double pg_climb_ramps(pg_ramp *ramps, int64_t count, double limit, double rounding, double *level);
