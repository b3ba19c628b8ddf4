/* A smooth function, as the solver sees it.
 *
 * An instance holds scratch memory and so belongs to one thread. A kind embeds pg_objective as the
 * first member of its own struct. */
#pragma once

#include "base/spec.h"
#include "kernels/matrix.h"
#include "kernels/prefetch.h"
#include "quadratic/active_set.h"

typedef struct pg_objective pg_objective;

/* Beyond this, forming and factoring a Hessian that changes costs more than its products do. */
enum { PG_MOST_FORMED = 512 };

/* Of derivatives that come from differences: enough to steer by, enough to finish with, and all
 * that can be had. */
typedef enum { PG_ROUGH, PG_FINE, PG_FINEST } pg_accuracy;

/* What an objective that is no quadratic knows of its curvature at one point. */
typedef struct {
    const double *matrix;   /* n x n and symmetric; NULL with `curves_by_products` */
    const double *diagonal; /* of that, or of a part of it */
    const double *gradient; /* NULL, or one that is at least as good as the point's own */
    const double *doubt;    /* NULL, or how far that one's errors may move each variable */
    bool sure;              /* it is near enough to the true Hessian to certify by */
    bool provisional;       /* it would be better if a solution were said to be close */
} pg_curvature;

typedef struct {
    const pg_kind *kind;
    size_t size; /* of the kind's struct, which arrives zeroed but for the pg_objective in it */
    /* Optional: take memory from objective->workspace, whose arena records any failure. */
    void (*create)(pg_objective *objective);
    /* Check one problem's data and make it current. */
    pg_reason (*load)(pg_objective *objective, int64_t row);
    /* Optional, with objective->varies_linearly: makes current again a problem that loaded well,
     * once the caller has put back its `linear` and `constant`. */
    void (*resume)(pg_objective *objective, int64_t row);
    /* The value may be infinite or NaN. PG_VALUE_ONLY asks for finite differences. */
    pg_reason (*evaluate)(pg_objective *objective, const double *x, double *value,
                          double *gradient);
    /* Optional: the gradient and its errors, straight after `evaluate` gave PG_VALUE_ONLY at x. */
    pg_reason (*differentiate)(pg_objective *objective, const double *x, pg_accuracy accuracy,
                               double *gradient, double *error);
    /* Optional: f(x) in full, where `evaluate` leaves out a constant or loses digits. */
    double (*exact_value)(pg_objective *objective, const double *x, double evaluated);

    /* With objective->has_hessian: a symmetric n x n matrix that agrees with the Hessian along
     * the face at a solution, or NULL when there is none at x or, for a quadratic, when its rows
     * must come from `product`. Valid until the next call. */
    const double *(*hessian)(pg_objective *objective, const double *x);

    /* For quadratics of any size, whose Hessian H is constant; NULL otherwise. */
    void (*product)(pg_objective *objective, const double *v, double *out);
    void (*diagonal)(pg_objective *objective, double *out);
    /* With objective->by_residual: the product as A'(Av), which keeps what A'A has rounded away. */
    void (*factored_product)(pg_objective *objective, const double *v, double *out);
    /* With objective->has_columns: out += factor * column `index` of H, for much less than a
     * product. */
    void (*add_column)(pg_objective *objective, int64_t index, double factor, double *out);

    /* Optional, with has_hessian: on x >= 0, sum(x) = total, the minimiser is a multiple of that
     * of y'My / 2 + linear.y over y >= 0. Returns M, which is constant, and fills `linear`. */
    const double *(*cone_quadratic)(pg_objective *objective, double total, double *linear);

    /* With objective->has_curvature: the curvature at x, or PG_DECLINED. It lasts until the next
     * call, and the two that follow are of the same point. */
    pg_reason (*curvature)(pg_objective *objective, const double *x, bool close, pg_curvature *out);
    /* With objective->curves_by_products. A host's failure is left on the watch. */
    void (*curvature_product)(pg_objective *objective, const double *v, double *out);
    /* Unless it is never sure: a step's share of one over which the curvature changes wholly. */
    double (*strain)(pg_objective *objective, const double *step);

    /* Optional: whether a stationary x, which is `level` in some direction or not, is only on the
     * way to a limit. */
    pg_reason (*has_degenerated)(pg_objective *objective, const double *start, const double *x,
                                 bool level, bool *degenerated);
    /* Optional: whether f is a sum of squares, each of which is only rounding at x. */
    bool (*fits_exactly)(pg_objective *objective, const double *x);
    /* Optional: the n x n covariance of an estimate x, or PG_DECLINED where f is not finite. */
    pg_reason (*covariance)(pg_objective *objective, const double *x, bool absolute, double *out);

    /* Optional, after pg_second_order_diagonal at x: adds to each of the `gradients` that is not
     * NULL the derivative of u.g + weight * f at x, with respect to the field of that index. It may
     * change u. */
    void (*pull_back)(pg_objective *objective, const double *x, double *u, double weight,
                      double *const *gradients);
    /* For such an objective that is no quadratic, straight after `evaluate` at x: makes
     * `curvature_product` multiply by the exact Hessian there, and writes the size of its diagonal.
     */
    void (*curve_exactly)(pg_objective *objective, const double *x, double *diagonal);

    /* Optional: a better reason for a solve that failed, if the data is to blame. */
    pg_reason (*explain)(const pg_objective *objective, pg_reason failure);
} pg_objective_type;

/* A halfspace normal.x + offset > 0 in which a solve must start. */
typedef struct {
    const double *normal; /* NULL for no such condition */
    double offset;
    bool seek; /* a start outside is moved inside, rather than refused */
    pg_reason refusal;
} pg_domain;

struct pg_objective {
    const pg_objective_type *type;
    const pg_spec *spec;
    pg_workspace *workspace;
    int64_t n;
    bool loaded; /* an earlier load succeeded */
    bool has_hessian;
    bool shares_hessian;  /* it is constant, and the same for every problem */
    bool forms_hessian;   /* `hessian` gives it whole, though it is large and not shared */
    bool varies_linearly; /* it evaluates by that shared Hessian and `linear`, until it is sharp */
    bool has_columns;
    bool sharpens, sharp; /* it can take gradients with far less rounding, at a cost; it must */
    bool by_residual;     /* f is |r|^2 / 2 and the gradient A'r, for one r = Ax - b as rounded */
    bool close_fit;       /* the last such r was so small that it was taken with more digits */
    bool foreign;         /* the user's code, whose cost is unknown */
    double cost;          /* of an evaluation, for pg_spend */
    int64_t most_rank;    /* that its Hessian can have */
    pg_domain domain;
    /* Optional: a quadratic's Hessian; or with `is_ratio` the M of f = -excess / sqrt(x'Mx), where
     * the excess is the domain's. */
    const pg_matrix *matrix;
    bool is_ratio;
    const double *linear; /* optional: a quadratic's gradient at zero */
    double constant;      /* optional: its value there, if `evaluate` leaves that out */
    pg_span upcoming;     /* optional: the next problem's matrix, for the solver to prefetch */

    bool has_curvature, curves_by_products;
    bool is_barrier; /* f is infinite at a strain of 1 */
    bool inexact;    /* `differentiate` takes differences */

    /* In a solve, for an objective that samples itself: the set's bounds, if it has any, and the
     * keeper of the counts and limits. */
    const double *lower, *upper;
    pg_reason (*count)(void *keeper);
    void *keeper;
};

/* Whether `hessian` can be expected to give a matrix, rather than leave it to products. */
static inline bool pg_has_whole_hessian(const pg_objective *objective) {
    return objective->has_hessian && (objective->matrix || objective->shares_hessian ||
                                      objective->forms_hessian || objective->n <= PG_SMALL_FACE);
}

static inline bool pg_is_blunt(const pg_objective *objective) {
    return objective->sharpens && !objective->sharp;
}

static inline pg_reason pg_count_sample(const pg_objective *objective) {
    return objective->count ? objective->count(objective->keeper) : PG_OK;
}

/* The exact Hessian of an objective with `pull_back`, straight after `evaluate` at x. */
static inline void pg_second_order_diagonal(pg_objective *objective, const double *x, double *out) {
    if (objective->type->product)
        objective->type->diagonal(objective, out);
    else
        objective->type->curve_exactly(objective, x, out);
}

static inline void pg_second_order_product(pg_objective *objective, const double *v, double *out) {
    const pg_objective_type *type = objective->type;
    (type->product ? type->product : type->curvature_product)(objective, v, out);
}

/* The kinds of objective, for index = 0, 1, ...; NULL past the last. */
const pg_kind *pg_objective_kind(size_t index);

/* NULL when memory runs out. `spec` must be of one of those kinds, and outlive the objective. */
pg_objective *pg_objective_create(const pg_spec *spec, pg_workspace *workspace);

static inline pg_reason pg_objective_load(pg_objective *objective, int64_t row) {
    PG_TRY(objective->type->load(objective, row));
    objective->loaded = true;
    return PG_OK;
}

/* Loads problems first..end-1 and evaluates each at its row of `points`. `*row` is where it
 * stopped, and `scratch` has n entries. */
pg_reason pg_evaluate_rows(pg_objective *objective, const pg_array *points, int64_t first,
                           int64_t end, double *values, double *gradients, double *scratch,
                           int64_t *row);
/* The same for their covariances, which are NaN for a problem at fault.
 * With `strict`, that ends the call instead. */
pg_reason pg_covariance_rows(pg_objective *objective, const pg_array *points, int64_t first,
                             int64_t end, bool absolute, bool strict, double *out);

static inline double pg_exact_value(pg_objective *objective, const double *x, double evaluated) {
    return objective->type->exact_value ? objective->type->exact_value(objective, x, evaluated)
                                        : evaluated;
}

/* The next problem's part of an array; empty if all share it. */
static inline pg_span pg_next_span(const pg_spec *spec, int index, int64_t row) {
    uintptr_t bytes = (uintptr_t)spec->arrays[index].stride * sizeof(double);
    uintptr_t first = (uintptr_t)pg_row(spec, index, row) + bytes;
    return (pg_span){first, first + bytes};
}

PG_INLINE void pg_prefetch_next(const pg_spec *spec, int index, int64_t row) {
    pg_prefetch_if_short(pg_next_span(spec, index, row));
}

/* Given Hx in `gradient`, adds `linear` to it and returns x'Hx / 2 + linear.x. */
static inline double pg_finish_quadratic(int64_t n, const double *x, const double *linear,
                                         double *gradient) {
    pg_vec sum = v_zero();
    PG_EACH(n, {
        pg_vec curved = V_GET(gradient), flat = V_GET(linear);
        sum = v_fma(V_GET(x), v_fma(v_splat(0.5), curved, flat), sum);
        V_PUT(gradient, v_add(curved, flat));
    });
    return v_sum(sum);
}
