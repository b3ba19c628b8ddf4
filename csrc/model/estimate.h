/* What a model of f on the face says about the way to the nearest stationary point. */
#pragma once

#include <stdbool.h>

/* A variable within this many steps of zero cannot be told from it; at the minimum of x^p,
 * Newton's step is x / (p - 1). */
#define PG_STEPS_TO_ZERO 10

/* In multiples of the expected rounding: a slope or a step that is rounding, and the same once no
 * step makes progress, which shows that there is more of it than was expected. */
#define PG_ROUNDING 8
#define PG_STALLED_ROUNDING 1e3

typedef struct {
    /* For each variable. */
    double *step;        /* Newton's, kept within the walls */
    double *uncertainty; /* of the step, from errors that are certain to be in the gradient */
    double *blur;        /* how long a step the gradient's rounding alone could cause */
    double *root;        /* of the Hessian's diagonal; 0 where it showed none */
    double *resolution;  /* where the usual probe drew no response, the length that did; else 0 */

    double *image;      /* the Hessian times the step */
    double slope, bend; /* of the model along the step */
    bool complete;      /* the step accounts for every direction and every constraint */
    bool rough;         /* f is too far from a quadratic for even the shortest probes */
    bool inside;        /* it stays within the walls */
    bool shortened;     /* f was not finite, or not smooth, a probe's length away */
    bool blocked;       /* it ends on a wall that x does not touch */
    bool open_ended;    /* f has no minimum along some direction, until a wall ends it */
    bool singular;      /* some direction may be level */
    bool ill_posed;     /* one would seem so, but for the factor of a least-squares problem */

    double *escape; /* a step of clearly negative curvature, if escape_bend is negative */
    double escape_slope, escape_bend;
} pg_estimate;
