/* Newton's step for a few variables in a box, if it keeps the face that it starts on. Most steps of
 * a fit do, and setting up an active set would cost them several times as much. */
#pragma once

#include "kernels/vector.h"

enum { PG_TINY_FACE = 8 };

/* For n <= PG_TINY_FACE. The bounds hold those variables that g presses on them. False, with
 * `target` spoilt, unless the Hessian is clearly definite on the rest and the step ends at the
 * quadratic's minimum over the box. */
bool pg_solve_tiny_face(int64_t n, const double *hessian, const double *x, const double *g,
                        const double *lower, const double *upper, double *target);
