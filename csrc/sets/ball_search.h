/* One ball on top of another set adds one multiplier. The answer for z is the other set's for a
 * point between the center and z, and this finds the share of the way that puts it on the sphere.
 */
#pragma once

#include "sets/centred.h"

/* The other set's proximal map. */
typedef pg_reason pg_inner_prox(const void *context, const double *z, double beta, double *out);

typedef struct {
    const pg_centred *ball;
    pg_inner_prox *prox;
    const void *context;
    double *point, *answers[3];
} pg_ball_search;

/* The first three fields must be set. */
void pg_ball_search_create(pg_ball_search *search, pg_arena *arena);
/* `slope` bounds the length of the penalty's gradient. PG_DISJOINT_SETS if the sets do not meet. */
pg_reason pg_prox_in_ball(const pg_ball_search *search, const double *z, double beta, double slope,
                          double *out);
