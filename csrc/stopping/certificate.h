/* The certificate: whether Newton's step shows x to be within the promised distance. */
#pragma once

#include "model/estimate.h"
#include "problem/problem.h"

typedef struct {
    const pg_problem *problem;
    const pg_point *here;
    const double *reach;
    double tol;
    bool takes_model_steps; /* the method steps onto an exact zero, given the chance */
    pg_point *beyond;       /* scratch */
} pg_certificate;

/* Whether each variable's step is within tol of its own size. `blur` is an error in every variable
 * that is not on a bound, or times `blurred` if that is given. */
bool pg_step_is_within_tol(const pg_certificate *certificate, const double *step, double blur,
                           const double *blurred);

/* The same for a measured estimate, with more allowed for once nothing more can be gained: where
 * the step is rounding, or the solve has `stalled`. */
pg_reason pg_estimate_passes(const pg_certificate *certificate, const pg_estimate *estimate,
                             bool stalled, bool *passes);

/* Whether the gradient's rounding alone could move a variable by more than is allowed it. */
bool pg_blur_matters(const pg_certificate *certificate, const pg_estimate *estimate);

/* At an exact fit every multiplier is zero, so no face is firm and none need be. The step to a
 * minimum of the model must be within tol of each variable that is not all but zero. Once
 * `stalled`, the step itself may be all but zero instead. */
bool pg_exact_fit_passes(const pg_certificate *certificate, const double *step, bool stalled);
