/* Minimises a quadratic with the Hessian H + multiplier Q over a polytope, for one multiplier after
 * another. Q is a round set's. Two factor models stay one; any other pair is made dense. */
#pragma once

#include "linear/round.h"
#include "quadratic/active_set.h"
#include "quadratic/factor_model.h"
#include "quadratic/large_face.h"

/* g.(x - from) + (x - from)' H (x - from) / 2, plus `charge` times the polytope's penalty. */
typedef struct {
    const pg_matrix *hessian; /* NULL for the identity */
    const double *from, *g;   /* a point of the polytope, and the gradient there */
    double charge;
    const double *lower, *upper; /* NULL for the polytope's own */
    bool astray;                 /* the face of `from` says nothing about the solution's */
} pg_round_problem;

typedef struct {
    const pg_round *round;
    int64_t n;
    const double *x; /* the last solution */
    bool exact;      /* it is a local minimiser */
    bool regular;    /* and an isolated one */
    bool unbounded;  /* it lies far out on a ray, along which there is none */

    pg_round_problem problem;
    const pg_polytope *source;
    pg_polytope polytope;
    pg_active_set *qp;
    pg_large_face *large; /* NULL, or what is tried before the active sets */
    bool by_large;        /* it gave the last solution */
    pg_factor_model *factors;
    pg_matrix sum;
    const double *dense_hessian, *dense_shape;
    double *lower, *upper, *values, *diagonal, *spare_hessian, *spare_shape;
    double *slope, *offset, *motion;
} pg_pencil;

/* Whether a Hessian of this layout and the round set's matrix make a factor model. */
bool pg_pencil_has_factors(const pg_round *round, const pg_matrix *hessian);

/* A NULL polytope is the whole space; any other needs dense rows, unless the pencil has factors.
 * Only the layout and the size of `hessian` count. */
void pg_pencil_create(pg_pencil *pencil, const pg_polytope *polytope, const pg_round *round,
                      const pg_matrix *hessian, pg_watch *watch, pg_arena *arena);
void pg_pencil_pose(pg_pencil *pencil, const pg_round_problem *problem);

/* Adds multiplier / 2 times the round set's left side. `start` is a point of the polytope.
 * PG_DECLINED if the factors need a larger multiplier. */
pg_reason pg_pencil_solve(pg_pencil *pencil, double multiplier, const double *start);
/* How the solution moves on its face when v is taken from the gradient. It lasts until the next
 * solve. */
pg_reason pg_pencil_motion(pg_pencil *pencil, const double *v, const double **motion);
/* Moves the solution by a multiple of that, unless it could leave its face. */
bool pg_pencil_slide(pg_pencil *pencil, double multiple);
/* How far the rounding of the pushes on each variable, the round set's included, may move it. */
void pg_pencil_blur(pg_pencil *pencil, const double *push, double *out);
