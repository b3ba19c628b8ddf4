/* What the caller asks of a solve, and what it hears of each iteration. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/reason.h"

typedef enum {
#define PG_METHOD(constant, name) PG_##constant,
#include "base/methods.def"
#undef PG_METHOD
} pg_method;

typedef enum {
#define PG_STEP_KIND(constant, name) PG_STEP_##constant,
#include "base/step_kinds.def"
#undef PG_STEP_KIND
} pg_step_kind;

/* One finished iteration. `residual` is that of the point it started from, and `beta` is read only
 * for a gradient step. */
typedef struct {
    int64_t nit;
    const double *x;
    double fun, residual, alpha, beta;
    pg_step_kind kind;
} pg_iteration;

typedef struct {
    pg_method method;
    double beta; /* 0 for the method's own choice */
    double beta_min, beta_max, delta, delta2, gamma1, gamma2;
    double tol, gtol; /* a negative gtol selects the default test */
    int64_t maxiter, maxfev;

    /* Both optional; a reason other than PG_OK ends the solve. */
    pg_reason (*schedule)(void *context, int64_t k, double *value);
    pg_reason (*observe)(void *context, const pg_iteration *iteration);
    void *context;
} pg_options;

static inline bool pg_uses_spectral_step(const pg_options *options) {
    return (options->method == PG_DEFAULT_METHOD || options->method == PG_FEASIBLE_DIRECTION) &&
           options->beta == 0 && !options->schedule;
}

static inline bool pg_method_searches(const pg_options *options) {
    return options->method != PG_CONSTANT_STEP && options->method != PG_EXOGENOUS;
}
