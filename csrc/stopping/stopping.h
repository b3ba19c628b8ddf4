/* When to stop, and why; docs/stopping.md explains it. Only the loop calls this. */
#pragma once

#include "model/model.h"
#include "searches/search.h"

/* What is known about the way ahead from the current point, at no further cost. */
typedef struct {
    const double *step;    /* a direction's natural step; NULL for the gradient's */
    bool exact;            /* it ends at the only minimum of the objective's own model */
    bool whole;            /* it goes to a minimum of that model, perhaps one of many */
    bool singular;         /* as in pg_proposal */
    bool converging;       /* likewise */
    double blur;           /* of that minimum */
    const double *blurred; /* as in pg_proposal */
    const pg_aim *aim;     /* the gradient's step */
    const double *unit;    /* in which the step was found; NULL for none */
    double residual;       /* the projected gradient; NaN if it is not at hand */
} pg_outlook;

typedef struct {
    pg_reason ending;            /* PG_OK to go on */
    const pg_estimate *estimate; /* if the model was measured on the way */
    bool too_blunt; /* it was, and nothing can be said until the gradient has been sharpened */
} pg_verdict;

typedef struct pg_stopping pg_stopping;

/* It watches `here`, and `reach`, the largest size that each variable has had. */
pg_stopping *pg_stopping_create(const pg_problem *problem, const pg_options *options,
                                const pg_point *here, const double *reach, pg_model *model,
                                pg_arena *arena);
void pg_stopping_reset(pg_stopping *stopping);

/* Before a step: tests gtol, or examines the point if the step looks like the last. */
pg_verdict pg_stopping_review(pg_stopping *stopping, const pg_outlook *outlook);
/* The certificate alone, on the step from any point. It needs no reset: PG_CONVERGED, or PG_OK. */
pg_reason pg_stopping_judge(pg_stopping *stopping, const pg_point *point,
                            const pg_outlook *outlook);
/* Measures the model and applies the certificate. `stalled` says that no step can be taken. It
 * ends with PG_NO_PROGRESS once several examinations have found nothing gained. */
pg_verdict pg_stopping_examine(pg_stopping *stopping, bool stalled);
/* After a step: PG_OK, PG_DIVERGED, or PG_NO_PROGRESS if steps have long achieved nothing. */
pg_reason pg_stopping_note_step(pg_stopping *stopping, const pg_step *step);
/* The ending for a stall that nothing could resolve. */
pg_reason pg_stopping_explain(pg_stopping *stopping, pg_reason stall);

/* The largest entry of x - P(x - g), which is what gtol limits. */
pg_reason pg_stopping_unit_step(pg_stopping *stopping, double *length);
/* The current point has been replaced by another. */
void pg_stopping_note_jump(pg_stopping *stopping);
