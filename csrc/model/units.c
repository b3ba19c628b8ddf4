#include "model/units.h"

/* In like units, the large entries of x and of g overlap. When the sum of |x_i g_i| is this much
 * smaller than the product of their norms, large variables have small slopes: their units
 * differ. */
#define MISMATCH 0.02

/* Squares of ratios of units must stay within range. */
#define WIDEST_RATIO 1e-100

/* A second difference is known to about this factor. */
#define DIFFERENCED_ACCURACY 2

struct pg_units {
    const pg_problem *problem;
    double *unit, *root;
    bool guessed, distinct, measured;
    int64_t read_at; /* the count of gradients when the diagonal was last read */
};

pg_units *pg_units_create(const pg_problem *problem, pg_arena *arena) {
    pg_units *units = pg_allocate_struct(arena, sizeof *units);
    if (!units)
        return NULL;
    units->problem = problem;
    double **vectors[] = {&units->unit, &units->root};
    pg_vectors(arena, problem->n, vectors, PG_COUNT(vectors));
    return units;
}

void pg_units_reset(pg_units *units) {
    units->guessed = units->distinct = units->measured = false;
    units->read_at = 0;
}

bool pg_units_are_measured(const pg_units *units) {
    return units->measured;
}

static void limit_range(pg_units *units) {
    int64_t n = units->problem->n;
    pg_vec least = v_splat(WIDEST_RATIO * pg_norm_max(n, units->unit));
    PG_EACH(n, V_PUT(units->unit, v_max(V_GET(units->unit), least)););
    units->distinct = true;
}

static void guess_from_sizes(pg_units *units, const pg_point *here) {
    int64_t n = units->problem->n;
    double overlap = pg_dot_magnitude(n, here->x, here->g), slope_norm = 0, size_norm = 0;
    for (int64_t i = 0; i < n; i++) {
        slope_norm = pg_max(slope_norm, here->x[i] != 0 ? fabs(here->g[i]) : 0);
        size_norm = pg_max(size_norm, here->g[i] != 0 ? fabs(here->x[i]) : 0);
    }
    if (!(overlap > 0 && overlap < MISMATCH * slope_norm * size_norm))
        return;
    for (int64_t i = 0; i < n; i++) {
        double by_slope = pg_min(overlap / (double)n / fabs(here->g[i]), here->x_norm);
        units->unit[i] = here->x[i] != 0 ? fabs(here->x[i]) : by_slope;
    }
    limit_range(units);
}

const double *pg_units_at(pg_units *units, const pg_point *here) {
    const pg_problem *problem = units->problem;
    bool first = !units->guessed;
    units->guessed = true;
    if (first && !problem->quadratic)
        guess_from_sizes(units, here);
    if ((first || (problem->differenced && units->read_at != problem->njev)) &&
        pg_hessian_diagonal(problem, units->root)) {
        units->read_at = problem->njev;
        PG_EACH(problem->n, V_PUT(units->root, v_sqrt(v_abs(V_GET(units->root)))););
        pg_units_adopt(units, units->root, problem->quadratic ? 1 : DIFFERENCED_ACCURACY);
    }
    return units->distinct ? units->unit : NULL;
}

static bool is_known(double root) {
    return root > DBL_MIN && root < INFINITY;
}

void pg_units_adopt(pg_units *units, const double *root, double accuracy) {
    int64_t n = units->problem->n, known = 0, exponents = 0;
    if (!units->distinct)
        pg_fill(n, 1, units->unit);
    for (int64_t i = 0; i < n; i++) {
        if (!is_known(root[i]))
            continue;
        known++;
        exponents += pg_exponent(root[i]) + pg_exponent(units->unit[i]) + 1;
    }
    if (known == 0)
        return;
    /* The old units are right only beside each other, so they first get the new common factor. */
    double common = pg_clamp(exp2(-(double)exponents / (double)known), PG_TINY, PG_HUGE);
    for (int64_t i = 0; i < n; i++) {
        double kept = units->unit[i] * common, ratio = kept * root[i];
        bool keep = !is_known(root[i]) || (ratio < accuracy && ratio * accuracy > 1);
        units->unit[i] = keep ? pg_clamp(kept, DBL_MIN, PG_HUGE) : 1 / root[i];
    }
    limit_range(units);
    units->measured = true;
}
