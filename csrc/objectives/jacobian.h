/* A vector function's Jacobian by differences, with a step for each variable that comes from the
 * function's own response to it, and an estimate of each column's error. */
#pragma once

#include "objectives/objective.h"

typedef struct {
    /* Set by the owner. No sample leaves the objective's bounds. */
    pg_objective *objective;
    int64_t m;
    pg_reason (*sample)(pg_objective *objective, const double *x, double *out);

    double *columns; /* m entries for each variable, like the next; NaN if no sample was finite */
    double *bends;   /* the second derivatives, at `bent_at` */
    double *bent_at;
    bool bent; /* whether there are any */

    /* For each variable. One that its bounds fix has no step, and an infinite length. */
    double *norms;   /* of its column */
    double *errors;  /* of its column's product with a unit vector */
    double *lengths; /* over which its column holds */
    double *steps;   /* signed: that of the first sample for its bend */
    double *noises;  /* in the function, as its samples showed it */

    const double *values; /* at the point in hand */
    double size;
    bool begun;
    double *point, *slopes, *scratch, *next_steps, *short_steps;
} pg_jacobian;

/* The owner's fields must be set. */
void pg_jacobian_create(pg_jacobian *jacobian, pg_arena *arena);
void pg_jacobian_reset(pg_jacobian *jacobian);

/* At x, where the function has these `values`. `size` stands in for their norm if that is zero.
 * PG_ROUGH takes a sample for each variable; PG_FINE two, or one near `bent_at`; PG_FINEST six. */
pg_reason pg_jacobian_measure(pg_jacobian *jacobian, const double *x, const double *values,
                              double size, pg_accuracy accuracy);

/* A step's length, counted in those over which each column holds. */
double pg_jacobian_strain(const pg_jacobian *jacobian, const double *step);
