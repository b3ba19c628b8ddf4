/* Minimises a quadratic whose Hessian is a positive diagonal plus F F' over a polytope. With a new
 * variable for each factor's exposure, tied to x by a row, the Hessian is diagonal and the problem
 * is a projection. */
#pragma once

#include "linear/dual.h"

/* Each x_i comes from its slope over its diagonal entry, which loses this share of the digits. */
#define PG_LEAST_DIAGONAL 1e-6

/* The factors cost their number squared for each variable in each step. */
enum { PG_MOST_FACTORS = 256 };

/* A diagonal matrix is one without factors. */
static inline bool pg_is_factor_model(const pg_matrix *matrix) {
    return matrix->layout == PG_LOW_RANK ||
           (matrix->layout == PG_BANDED && matrix->stored == matrix->rows);
}

/* NULL stands for the identity. */
static inline int64_t pg_factors_of(const pg_matrix *matrix) {
    return matrix && matrix->layout == PG_LOW_RANK ? pg_factor_count(matrix) : 0;
}

static inline const double *pg_specific_part(const pg_matrix *model) {
    return model->layout == PG_LOW_RANK ? model->diagonal : model->values;
}

typedef struct {
    const pg_polytope *polytope;
    const pg_matrix *matrix;
    int64_t n, factors, row_length; /* the last of a factor, as stored */
    pg_polytope lifted;
    pg_dual dual;
    double *x;       /* the solution, and then the exposures of the step to it */
    double *blurred; /* how far the rounding of each variable's own push may move it */

    pg_l1 *terms;
    double *rows, *offsets, *lower, *upper, *term_data, *scale, *aim, *work;
} pg_factor_model;

/* NULL unless the matrix has that form; or if memory ran out. */
pg_factor_model *pg_factor_model_create(const pg_polytope *polytope, const pg_matrix *matrix,
                                        pg_watch *watch, pg_arena *arena);
/* For a new problem. Returns whether the specific part is more than this share of the diagonal. */
bool pg_factor_model_load(pg_factor_model *model, double least_diagonal);

/* For the quadratic with gradient g at `from`, plus `charge` times the penalty. It starts from the
 * last solve's multipliers. */
pg_reason pg_factor_model_solve(pg_factor_model *model, const double *from, const double *g,
                                double charge);
/* As pg_dual_response. */
pg_reason pg_factor_model_response(pg_factor_model *model, const double *v, double *response);
/* As pg_dual_motion, with the exposures. */
pg_reason pg_factor_model_motion(pg_factor_model *model, const double *v, double *motion);

/* The next gradient is given at the last solution, whose exposures it therefore includes. */
static inline void pg_factor_model_recentre(pg_factor_model *model) {
    pg_fill(model->factors, 0, model->dual.multipliers);
}
