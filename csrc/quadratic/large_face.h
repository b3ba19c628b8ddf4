/* Minimises a dense convex quadratic within bounds and a few rows, however many variables are free
 * and whatever its rank. It is a primal active-set method like that of active_set.h, but works on a
 * Cholesky factor of the free variables alone, which LAPACK makes and rotations update. */
#pragma once

#include "base/arena.h"
#include "kernels/upper_factor.h"
#include "linear/polytope.h"

typedef struct {
    const pg_polytope *polytope; /* dense, and without l1 terms */
    const double *hessian;       /* n x n */
    const double *x, *g;         /* a feasible start, and the gradient there */
    double far; /* a level direction that falls for longer than this has no minimum */
} pg_large_problem;

typedef struct {
    pg_watch *watch;
    int64_t n;

    /* On return. */
    double *x, *g;
    double *pull;    /* g plus the push of the held rows */
    bool solved;     /* x is a minimiser, rather than merely lower and near the rows */
    bool regular;    /* its face is curved in every direction */
    bool firm;       /* every constraint that holds it pushes */
    double softness; /* about how far an error of 1 in the gradient moves it */
    double softness_in_units;

    /* The factor is of the Hessian times `unit` on both sides, for the variables in `free`. */
    pg_upper_factor factor;
    int64_t *free, *held, held_count;
    bool *is_free, *is_held;
    bool pristine; /* the factor has not been updated */
    double *unit, *step, *scratch;
    /* On the free variables, in their units and solved forward: the pull, then each held row. */
    double *solved_forward;

    /* Those rows that are independent are triangle * basis. */
    int64_t rank, row_count, *independent;
    double *basis, *triangle;
    double *multipliers, *gaps, *weights, *coordinates; /* for each row */
} pg_large_face;

/* The active sets free variables one by one. With more than these that have no bounds, or that are
 * between theirs and may have to be fixed again, it is quicker to factor them at once. */
enum { PG_FEW_UNBOUNDED = 40, PG_FEW_INSIDE = 96 };

typedef struct {
    int64_t inside, unbounded;
} pg_census;

pg_census pg_count_variables(const pg_polytope *polytope, const double *x);

static inline bool pg_is_worth_factoring(pg_census counts) {
    return counts.inside > PG_FEW_INSIDE || counts.unbounded > PG_FEW_UNBOUNDED;
}

/* Whether it can take the polytope. Each change of the face factors the held rows afresh, which
 * for many costs more than the rest. */
static inline bool pg_has_few_rows(const pg_polytope *polytope) {
    enum { MOST_ROWS = 31 };
    return polytope->dense && polytope->term_count == 0 && polytope->rows.rows <= MOST_ROWS;
}

void pg_large_face_create(pg_large_face *qp, int64_t n, int64_t rows, pg_watch *watch,
                          pg_arena *arena);

/* Factors the face of the start. With `same_hessian` as at the last call, that may be spared. This
 * and the next give PG_DECLINED if the quadratic is not convex or has no minimum. */
pg_reason pg_large_face_restart(pg_large_face *qp, const pg_large_problem *problem,
                                bool same_hessian);
/* After a restart, or from the last solution. */
pg_reason pg_large_face_solve(pg_large_face *qp, const pg_large_problem *problem);
/* Once `solved`: how the solution moves on its face when v is taken from the gradient. */
void pg_large_face_motion(pg_large_face *qp, const double *v, double *motion);
/* Moves the solution by a multiple of that, unless it would leave its face. */
bool pg_large_face_slide(pg_large_face *qp, const pg_polytope *polytope, double multiple,
                         const double *motion);
/* About how far errors of these sizes in the gradient move each variable. */
void pg_large_face_spread(const pg_large_face *qp, const double *errors, double *out);
