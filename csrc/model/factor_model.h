/* Minimises a quadratic whose Hessian is a positive diagonal plus F F' over a polytope. With a new
 * variable for each factor's exposure, tied to x by a row, the Hessian is diagonal and the problem
 * is a projection. */
#pragma once

#include "linear/dual.h"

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
/* For a new problem. Returns whether its diagonal is positive enough. */
bool pg_factor_model_load(pg_factor_model *model);

/* For the quadratic with gradient g at `from`. It starts from the last solve's multipliers. */
pg_reason pg_factor_model_solve(pg_factor_model *model, const double *from, const double *g);
/* As pg_dual_response. */
pg_reason pg_factor_model_response(pg_factor_model *model, const double *v, double *response);

/* The next gradient is given at the last solution, whose exposures it therefore includes. */
static inline void pg_factor_model_recentre(pg_factor_model *model) {
    pg_fill(model->factors, 0, model->dual.multipliers);
}
