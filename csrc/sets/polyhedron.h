/* What polyhedron.c and polyhedron_walls.c share. */
#pragma once

#include "linear/dual.h"
#include "quadratic/round_model.h"
#include "sets/assembly.h"
#include "sets/ball_search.h"

typedef struct {
    pg_set set;
    pg_assembly assembly;
    pg_dual *dual;
    bool side_by_side;     /* its parts share no variable, and each can project for itself */
    pg_set *round;         /* a ball or an ellipsoid; NULL for none */
    pg_ball_search search; /* for the first */
    pg_round_model *model; /* for the second */
    bool varies;           /* between problems, leaving the penalty aside */
    pg_bounds within;      /* between which the pieces are cut, unless those are the set's own */
    double *spare_weight, *spare_center, *foot, *softened, *nearer;
} pg_polyhedral;

/* The proximal map, which leaves set->error as it is. */
pg_reason pg_polyhedron_solve(const pg_polyhedral *self, const double *z, double beta, double *out);

bool pg_polyhedron_describe(const pg_set *set, const double *x, const double *g, int64_t at,
                            pg_walls *walls);
