/* What mixture.c and mixture_curvature.c share. */
#pragma once

#include "kernels/gram.h"
#include "objectives/objective.h"

typedef struct {
    pg_objective objective;
    pg_matrix matrix;
    const double *weights;
    double *scaled, *exponents; /* the entries, and the powers of two taken from each row */
    double constant;
    double *mixed, *mixed_at; /* L x, and that x */

    bool curved;
    double *curved_mixed, *roots; /* as of the Hessian: L x, and each row's factor in it */
    double *hessian, *diagonal, *sum, *taken, *panel, *work, *part, *spare;
} pg_mixture_state;

static inline int64_t pg_row_start(const pg_matrix *matrix, int64_t row) {
    return matrix->layout == PG_COMPRESSED ? matrix->starts[row] : row * matrix->columns;
}

/* mixture_curvature.c: the members of pg_objective_type. */
pg_reason pg_mixture_curvature(pg_objective *objective, const double *x, bool close,
                               pg_curvature *out);
void pg_mixture_curvature_product(pg_objective *objective, const double *v, double *out);
void pg_mixture_curve_exactly(pg_objective *objective, const double *x, double *diagonal);
double pg_mixture_strain(pg_objective *objective, const double *step);
