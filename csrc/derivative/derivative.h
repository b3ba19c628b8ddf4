/* How solutions and their values change with the objective's data, as vector-Jacobian products.
 *
 * A differentiator holds all the memory that it needs, and belongs to one thread. */
#pragma once

#include "objectives/objective.h"
#include "sets/set.h"

typedef struct pg_differentiator pg_differentiator;

/* The gradient of a loss with respect to one field. Each row of `data` is the sum over `group`
 * consecutive problems, which one thread must take in order. */
typedef struct {
    double *data; /* NULL where it is not wanted */
    int64_t length, group;
} pg_gradient;

/* Arrays with a row for each problem. */
typedef struct {
    const double *x;
    const double *in_x, *in_value, *in_gradient; /* the loss's slopes; NULL for zero */
    /* PG_OK for a solution. Stays or becomes the reason why a problem's gradient was left at zero,
     * and becomes PG_OK where the loss makes no use of the problem. */
    int64_t *reasons;
    pg_gradient gradients[PG_MOST_FIELDS];
} pg_backward;

/* NULL when memory runs out. It lives in the workspace's arena, and the specs must outlive it. */
pg_differentiator *pg_differentiator_create(const pg_spec *objective, const pg_spec *set,
                                            pg_workspace *workspace);

bool pg_differentiator_covers_set(const pg_differentiator *differentiator);
/* The entries of one problem's gradient for a field of the objective, or -1 if it has none. */
int64_t pg_gradient_length(const pg_differentiator *differentiator, int field);

/* For a set that is covered. Returns PG_OK, or PG_RAISED. */
pg_reason pg_differentiate_rows(pg_differentiator *differentiator, int64_t first, int64_t end,
                                const pg_backward *backward);
