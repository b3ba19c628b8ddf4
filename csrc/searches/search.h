/* Line searches: the paper's five for a gradient step, and one for any other direction. */
#pragma once

#include "base/options.h"
#include "face/face.h"
#include "problem/problem.h"

/* The length scale never falls below this share of the start. */
#define PG_LEAST_SCALE 1e-2

/* From one point to another; s is the change in x, and y that in the gradient. */
typedef struct {
    double length, squares; /* max |s_i| and s.s */
    double slope;           /* g.s, cleaned of rounding */
    double change;          /* in f; not finite if the trial was not */
    double bend;            /* s.y; 0 when lost in rounding, NaN when there is no gradient */
    bool resolved;          /* `change` stands clear of the rounding in f */
    double charge;          /* the penalty's part of `slope` and of `change` */
} pg_move;

/* The decrease in f, from the values or, below their rounding, from the derivatives. */
static inline double pg_gain(const pg_move *move) {
    return move->resolved ? -move->change : -(move->slope + 0.5 * move->bend);
}

typedef struct {
    pg_point *point; /* the caller swaps it with its own */
    pg_move move;
    double alpha, beta;
    bool on_wall; /* a constraint cut it short */
    double kept;  /* like alpha, but less where a round wall bent the step out of its way */
} pg_step;

/* The step to P(x - beta g). */
typedef struct {
    const double *target;
    double beta, length, squares;
    bool is_rounding; /* it is too short to tell from no step */
} pg_aim;

/* A direction other than the gradient's, along which 1 is the natural step. */
typedef struct {
    const double *direction;
    const double *target; /* x + direction, if that is known to be in the set; else NULL */
    const pg_face *face;  /* on which the direction lies; needed without a target */
    double slope;         /* of the model that gave it */
    double bend;          /* likewise; NaN unless the model knows it better than the trials will */
    bool inside;          /* the natural step stays within the face's walls */
    bool may_lengthen;
    bool cornered; /* it ends on a flat wall, off which a round one will draw it again */
} pg_course;

typedef struct pg_search pg_search;

/* Searches start from `here`, which must outlive them. */
pg_search *pg_search_create(const pg_problem *problem, const pg_options *options,
                            const pg_point *here, pg_arena *arena);
/* For a new problem, whose start has been evaluated. */
void pg_search_reset(pg_search *search);
/* f is now evaluated more sharply, so an earlier value may be lower only by its rounding. */
void pg_search_forget_lowest(pg_search *search);

/* A gradient step has two halves, since the projection also tells whether to stop. The first picks
 * beta for iteration k, for which a strategy may take the `spectral` one, and projects. */
pg_reason pg_search_aim(pg_search *search, int64_t k, double spectral, const pg_aim **aim);
/* The second takes the step, or returns the stall that prevents it. */
pg_reason pg_search_gradient(pg_search *search, pg_step *step);
/* Gives up early, with PG_DECLINED or a stall, since a gradient step can follow. */
pg_reason pg_search_course(pg_search *search, const pg_course *course, pg_step *step);

/* Whether the last projection left its argument where it was. */
bool pg_search_is_interior(const pg_search *search);
/* Swaps in the best point seen if `point` is clearly worse, and returns whether it did. */
bool pg_search_restore_best(pg_search *search, pg_point *point);

/* The length by which a step is judged long or short; it stays put when the solution is zero. */
static inline double pg_length_scale(const pg_problem *problem, const pg_point *here) {
    double scale = pg_max(here->x_norm, PG_LEAST_SCALE * problem->start_norm);
    return scale > 0 ? scale : problem->unit;
}

/* A step this short, relative to x, is taken to see a quadratic. */
#define PG_LOCAL 1e-3
