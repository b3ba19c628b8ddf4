/* What the files of a fit share. The model, the data and the Jacobian are all weighted. */
#pragma once

#include "objectives/jacobian.h"

/* In multiples of a differenced column's estimated error: an amount that is none of it. */
#define PG_CLEAR_OF_ERRORS 1e2

typedef struct {
    pg_objective objective;
    int64_t m, used; /* points that the model is given, and those that are not omitted */
    pg_jacobian differences;
    double *given; /* the columns of the user's Jacobian; NULL without one */
    bool weighted;
    double *weights, *target, target_norm;
    const double *t;
    int64_t t_entries, *t_shape;
    double *own_t, *kept_t;
    double *latest, *latest_residuals, latest_squares; /* of the last evaluation */
    bool meticulous;                                   /* PG_FINEST has been asked for */

    /* At the last point with a gradient. */
    bool linearised, has_gram;
    double *x, *values, *residuals, residual_norm;
    double *gradient, *error;

    /* The part of the Hessian that Gauss and Newton leave out, and where it was measured. */
    bool has_second;
    int64_t failures, rests; /* the more often it was not sure, the longer it is left unmeasured */
    double coupling;         /* the largest mixed derivative of the model, beside its two columns */
    double *second, *second_at, *discord;
    double *gram, *hessian, *factor, *diagonal, *doubt, *work;
} pg_fit;

static inline const double *pg_fit_columns(const pg_fit *fit) {
    return fit->given ? fit->given : fit->differences.columns;
}

/* Sets the gradient and its error from the columns. */
static inline void pg_fit_find_gradient(pg_fit *fit) {
    int64_t n = fit->objective.n;
    pg_row_dots(n, fit->m, fit->m, pg_fit_columns(fit), fit->residuals, fit->gradient);
    fit->has_gram = false;
    if (fit->given)
        pg_fill(n, 0, fit->error);
    else
        pg_scale(n, fit->residual_norm, fit->differences.errors, fit->error);
}

/* Evaluates and differentiates at x. PG_DECLINED if the model is not finite there. */
pg_reason pg_fit_linearise(pg_fit *fit, const double *x, pg_accuracy accuracy);

/* fit_curvature.c and fit_rank.c: the members of pg_objective_type. */
pg_reason pg_fit_curvature(pg_objective *objective, const double *x, bool close, pg_curvature *out);
double pg_fit_strain(pg_objective *objective, const double *step);
pg_reason pg_fit_covariance(pg_objective *objective, const double *x, bool absolute, double *out);
pg_reason pg_fit_has_degenerated(pg_objective *objective, const double *start, const double *x,
                                 bool level, bool *degenerated);
