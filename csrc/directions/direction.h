/* The sources of steps. Each has its own memory, and the loop knows only this interface. */
#pragma once

#include "model/model.h"
#include "problem/group.h"
#include "searches/search.h"

/* Where the solve stands. */
typedef struct {
    const pg_point *here;
    int64_t nit;
    const double *reach;         /* the largest size that each variable has had */
    pg_face *face;               /* selected here if it needs one, and its own to change */
    const pg_estimate *estimate; /* NULL unless the model was measured here */
    bool astray;                 /* x is on no face that is worth starting from */
    bool may_wait;               /* no gradient step has failed from it, and no limit is near */
    bool again;                  /* the direction has just been asked here, and g is now sharper */
} pg_site;

typedef struct {
    pg_course course;      /* for every kind of step but the gradient's */
    double beta;           /* for the gradient's */
    double residual;       /* the projected gradient, if it was found on the way; else NaN */
    bool exact;            /* the course ends at the only minimum of the objective's own model */
    bool singular;         /* a factor of that model showed a level direction on the face */
    const double *unit;    /* by which to judge the step's length, if the direction has no face */
    bool converging;       /* and its steps shrink so fast that the next is the one to judge */
    double blur;           /* of that minimum, from the rounding of the constraints' push */
    const double *blurred; /* its factor for each variable; NULL for 1 between the set's bounds */
} pg_proposal;

/* A step just taken, by any direction. */
typedef struct {
    const pg_point *from, *to;
    const pg_step *step;
    bool own;      /* the one that is learning proposed it */
    bool measured; /* the model was measured at `from` */
} pg_lesson;

typedef struct {
    const pg_problem *problem;
    const pg_options *options;
    pg_units *units;
    const pg_model *model;
    pg_arena *arena;
} pg_resources;

typedef struct {
    pg_step_kind kind;
    bool needs_face;
    /* NULL if it has nothing to offer on this problem, or memory ran out. */
    void *(*create)(const pg_resources *resources);
    void (*reset)(void *self);
    /* PG_DECLINED if it has no step from here, and PG_NOT_YET if it would rather follow a gradient
     * step than leave the way to the others. The proposal lasts until the next call. */
    pg_reason (*propose)(void *self, const pg_site *site, pg_proposal *proposal);
    void (*learn)(void *self, const pg_lesson *lesson);
} pg_direction;

extern const pg_direction pg_measured_newton, pg_local_newton, pg_exact_newton, pg_polytope_newton,
    pg_large_newton, pg_round_newton, pg_cone_newton, pg_conjugate, pg_conjugate_on_box,
    pg_quasi_newton, pg_gradient;

bool pg_large_newton_applies(const pg_problem *problem);
bool pg_round_newton_applies(const pg_problem *problem);

/* Its memory for a quadratic on a section that is too small for it to apply, or NULL. It then
 * declines the faces on which the active sets are quicker. */
void *pg_large_newton_as_deputy(const pg_resources *resources);

/* Whether that direction, which may be NULL, has a way to solve small models outright. If so it can
 * leap: evaluate the first model's minimum, and propose the step from there; or PG_DECLINED. */
bool pg_exact_newton_leaps(const void *self);
pg_reason pg_exact_newton_leap(void *self, const pg_point *start, pg_point *landing,
                               pg_proposal *proposal);
/* The same for a group that has started, if it `leaps_in_groups`. The step of each member that is
 * still live is then proposed from the point that resumes it. */
bool pg_exact_newton_leaps_in_groups(const void *self);
void pg_exact_newton_leap_group(void *self, pg_group *group);
void pg_exact_newton_leap_member(void *self, const pg_tiny_model *model, const pg_point *landing,
                                 pg_proposal *proposal);

/* For a direction that keeps nothing. */
static inline void pg_reset_nothing(void *self) {
    (void)self;
}

static inline void pg_learn_nothing(void *self, const pg_lesson *lesson) {
    (void)self;
    (void)lesson;
}

/* What a direction that solves the objective's own model keeps, as the first member of its own. */
typedef struct {
    bool cold;     /* no model has been solved for this problem */
    bool reusable; /* the last solve's factors hold at its target */
    bool arrived;  /* x is that target */
} pg_newton_state;

static inline void pg_newton_reset(void *self) {
    *(pg_newton_state *)self = (pg_newton_state){.cold = true};
}

static inline void pg_newton_learn(void *self, const pg_lesson *lesson) {
    ((pg_newton_state *)self)->arrived = lesson->own && lesson->step->alpha == 1;
}

/* The residual, in units, at which conjugate gradients may stop, as a share of tol times x. It
 * leaves the certificate little to do. */
#define PG_CONJUGATE_GOAL 5e-7

/* How much one run of conjugate gradients can shrink the residual before rounding takes over. */
#define PG_CONJUGATE_FLOOR 1e-16

/* The share of gtol at which they stop, since the true gradient differs from it by rounding. */
#define PG_CONJUGATE_GTOL 0.9

/* A curvature below this, with the diagonal scaled to 1, is rounding. */
#define PG_CONJUGATE_FLAT 1e-14

/* Beside x: a first step, which is only to measure the curvature. */
#define PG_FIRST_STEP (0.1 * PG_LOCAL)

/* Near a pole, ever shorter steps keep promising a large share of f. */
#define PG_POLE_GAIN 1e-4

/* The error in each entry of a row's push that is certain to be there, as a share of it. */
#define PG_PUSH_ROUNDING (0.1 * PG_EPSILON)

/* The size of what cancels in a gradient that could be sharper. Its rounding may by chance leave a
 * short step, which then says nothing. */
static inline double pg_blunt_terms(const pg_problem *problem) {
    const pg_objective *objective = problem->objective;
    return pg_is_blunt(objective) ? pg_norm_max(problem->n, objective->linear) : 0;
}

/* How far to follow a ray on which an exact model has no minimum. */
static inline double pg_far(const pg_problem *problem, const pg_point *here) {
    enum { TIMES_X = 1000 };
    return TIMES_X * pg_max(pg_length_scale(problem, here), problem->unit);
}
