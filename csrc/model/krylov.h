/* Newton's step on a face too large to measure whole, by a bounded number of products. */
#pragma once

#include "model/estimate.h"
#include "model/probe.h"
#include "model/units.h"

typedef struct {
    double *residual, *ascent, *search, *product;
    bool found_level;  /* `search` is x's part along the face, or the level part of its way there */
    bool soft_along_x; /* the first is curved, but so little that the step along it is a guess */
} pg_krylov;

void pg_krylov_create(pg_krylov *krylov, int64_t n, pg_arena *arena);

/* Measures each variable's unit with a few probes of all of them at once. */
pg_reason pg_krylov_measure_units(pg_krylov *krylov, pg_probe *probe, pg_units *units);

/* Adds to the estimate's step on the probe's face, with at most `budget` products. */
pg_reason pg_krylov_solve(pg_krylov *krylov, pg_probe *probe, const double *unit, double tol,
                          double allowance, int64_t budget, pg_estimate *estimate);

/* A face has no direction too soft for such a step to be trusted; has a level one; or neither is
 * known. */
typedef enum { PG_FIRM, PG_LEVEL, PG_UNCHARTED } pg_ground;

/* After a solve: finds out which, with at most `budget` products, and as many again to follow up a
 * level direction. It may add an escape, and `ray` is scratch. */
pg_reason pg_krylov_survey(pg_krylov *krylov, pg_probe *probe, const double *unit, int64_t budget,
                           double *ray, pg_estimate *estimate, pg_ground *ground);
