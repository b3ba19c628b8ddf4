/* The signatures of native functions that pgcore can call.
 *
 * Both may run on several threads at once and without the GIL. `data` points to the float64
 * array given in Python (in a batch, to the problem's row of it), or is NULL. Neither `x` nor
 * `data` may be written to or kept. Return 0; anything else ends the solve with
 * OBJECTIVE_FAILED. */
#ifndef PGCORE_H
#define PGCORE_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* For pgcore.Compiled: write f(x) to *value and all n entries of its gradient. */
typedef int pgcore_objective(int64_t n, const double *x, double *value, double *gradient,
                             void *data);

/* For pgcore.Projection: write the n entries of the point of the set nearest to x. */
typedef int pgcore_projection(int64_t n, const double *x, double *nearest, void *data);

/* The names to give a PyCapsule that holds one of these. */
#define PGCORE_OBJECTIVE_SIGNATURE "int (int64_t, const double *, double *, double *, void *)"
#define PGCORE_PROJECTION_SIGNATURE "int (int64_t, const double *, double *, void *)"

#ifdef __cplusplus
}
#endif

#endif
