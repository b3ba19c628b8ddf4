/* The test that a user may choose in the certificate's place: |x - P(x - g)| <= gtol. */
#pragma once

#include "searches/search.h"

typedef struct {
    const pg_problem *problem;
    const pg_point *here;
    double gtol;
    double unit_step; /* at the current point; NaN until it is known */
    double ratio;     /* of that to the residual, when both were last known */
    double *outer, *foot;
    pg_face face;
} pg_gtol;

void pg_gtol_create(pg_gtol *self, const pg_problem *problem, const pg_point *here, double gtol,
                    pg_arena *arena);
pg_reason pg_gtol_unit_step(pg_gtol *self, double *length);
/* PG_CONVERGED_GTOL, PG_OK to go on, or why the projection failed. */
pg_reason pg_gtol_test(pg_gtol *self);
/* Where the test costs a projection, it waits until the residual predicts success. `aim` may be
 * NULL. */
pg_reason pg_gtol_test_when_near(pg_gtol *self, const pg_aim *aim, double residual);
