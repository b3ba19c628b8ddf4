/* Bounds, linear rows and l1 terms, as a value. An l1 term is linear between its kinks, and a kink
 * holds a variable as a bound does. */
#pragma once

#include "kernels/matrix.h"

/* A constraint that is missed by this share of its terms is met as well as it can be. */
#define PG_MET (4 * PG_EPSILON)

/* The share by which it may be missed, when rounding in the data or in a degenerate corner keeps it
 * from being met. */
#define PG_NEARLY_MET 1e-10

/* The sum of weight_i |x_i - center_i|. */
typedef struct {
    const double *weight, *center;
    double radius; /* its limit, unless it is a penalty */
} pg_l1;

typedef struct {
    int64_t n;
    const double *lower, *upper;
    pg_matrix rows;      /* by rows or compressed, with no entry much above 1 */
    const double *dense; /* the same by rows; NULL where that would be too large */
    const double *offsets;
    const bool *equality; /* for each row, and false for each ball after them */
    const pg_l1 *terms;   /* the balls, and then the penalty if there is one */
    int64_t ball_count, term_count;
} pg_polytope;

/* Each has a multiplier: the rows, and then the balls. */
static inline int64_t pg_constraint_count(const pg_polytope *polytope) {
    return polytope->rows.rows + polytope->ball_count;
}

static inline const pg_l1 *pg_penalty_of(const pg_polytope *polytope) {
    return polytope && polytope->term_count > polytope->ball_count
               ? &polytope->terms[polytope->ball_count]
               : NULL;
}

static inline double pg_l1_value(int64_t n, const pg_l1 *term, const double *x) {
    pg_vec sum = v_zero();
    PG_EACH(n, sum = v_fma(V_GET(term->weight), v_abs(v_sub(V_GET(x), V_GET(term->center))), sum););
    return v_sum(sum);
}

/* The change from one point to another, without the rounding of the two values. */
double pg_l1_change(int64_t n, const pg_l1 *term, const double *from, const double *to);

/* Returns the term's slope in variable i at x, on the given side if that is its kink, and narrows
 * the variable's bounds to where the slope holds. */
static inline double pg_l1_piece(const pg_l1 *term, int64_t i, double x, double side, double *lower,
                                 double *upper) {
    double center = term->center[i], weight = term->weight[i];
    bool above = x == center ? side > 0 : x > center;
    if (weight > 0 && above)
        *lower = pg_max(*lower, center);
    else if (weight > 0)
        *upper = pg_min(*upper, center);
    return above ? weight : -weight;
}

/* For each constraint: by how much x exceeds its limit, and the size of what that is summed from.
 */
void pg_polytope_excess(const pg_polytope *polytope, const double *x, double *excess,
                        double *terms);

/* Where the balls' `normals` hold: the sum of all normals with these weights, and each one's
 * product with v. */
void pg_polytope_combine(const pg_polytope *polytope, const double *normals, const double *weights,
                         double *out);
void pg_polytope_rates(const pg_polytope *polytope, const double *normals, const double *v,
                       double *out);
