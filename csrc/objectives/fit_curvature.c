/* A fit's Hessian is J'J plus the residuals times the model's second derivatives. The first part
 * steers. Only the whole can certify, since large residuals can cancel J'J or make it a saddle. */
#include "kernels/cholesky.h"
#include "objectives/fit.h"

/* The Hessian is sure if its errors could change it by at most this share, in any direction. */
#define SURE_SHARE 0.25

/* A sure Hessian is at most this many times stiffer than J'J along its softest direction. */
#define STIFFER 4

/* A given column is wrong if it is off by this share of itself, and clearly more than the error of
 * the differences. Less than that share only adds to the doubt. */
#define WRONG_COLUMN 1e-4

static bool is_at(const pg_fit *self, const double *point, const double *x) {
    return memcmp(point, x, (size_t)self->objective.n * sizeof *x) == 0;
}

static pg_reason check_given_columns(pg_fit *self) {
    pg_jacobian *differences = &self->differences;
    int64_t m = self->m;
    for (int64_t i = 0; i < self->objective.n; i++) {
        pg_subtract(m, self->given + i * m, differences->columns + i * m, differences->scratch);
        double discord = differences->steps[i] != 0 ? pg_norm(m, differences->scratch) : 0;
        discord =
            discord > PG_CLEAR_OF_ERRORS * sqrt((double)m) * differences->errors[i] ? discord : 0;
        double unseen_noise =
            PG_CLEAR_OF_ERRORS * fabs(differences->steps[i]) / differences->lengths[i];
        if (discord > (WRONG_COLUMN + unseen_noise) * differences->norms[i])
            return PG_WRONG_JACOBIAN;
        self->discord[i] = discord;
    }
    return PG_OK;
}

/* From a sample that moved two variables, what neither's parabola explains: its product with the
 * residuals, and in `*norm` its own size. */
static double joint_effect(const pg_fit *self, int64_t j, int64_t k, const double *sampled,
                           double *norm) {
    const pg_jacobian *differences = &self->differences;
    int64_t m = self->m;
    const double *values = self->values, *residuals = self->residuals;
    const double *columns = differences->columns, *bends = differences->bends;
    pg_vec first = v_splat(differences->steps[j]), second = v_splat(differences->steps[k]);
    pg_vec half = v_splat(0.5), unit = v_splat(1 / differences->size);
    pg_vec product = v_zero(), squares = v_zero();
    PG_EACH(m, {
        pg_vec own =
            v_mul(first, v_fma(v_mul(half, first), V_GET(bends + j * m), V_GET(columns + j * m)));
        own = v_fma(second,
                    v_fma(v_mul(half, second), V_GET(bends + k * m), V_GET(columns + k * m)), own);
        pg_vec effect = v_sub(v_sub(V_GET(sampled), V_GET(values)), own);
        product = v_fma(effect, V_GET(residuals), product);
        effect = v_mul(effect, unit);
        squares = v_fma(effect, effect, squares);
    });
    *norm = sqrt(v_sum(squares)) * differences->size;
    return v_sum(product);
}

/* The parabolas give the diagonal, and each pair of variables takes one more sample. */
static pg_reason measure_second(pg_fit *self) {
    pg_jacobian *differences = &self->differences;
    int64_t n = self->objective.n, m = self->m;
    const double *steps = differences->steps;
    double *point = differences->point, *sampled = differences->scratch;
    self->has_second = false;
    if (!differences->bent || !is_at(self, differences->bent_at, self->x)) {
        differences->bent = false;
        PG_TRY(pg_jacobian_measure(differences, self->x, self->values, self->target_norm, PG_FINE));
        pg_fit_find_gradient(self);
    }
    pg_fill(n, 0, self->discord);
    if (self->given)
        PG_TRY(check_given_columns(self));
    self->coupling = 0;
    pg_row_dots(n, m, m, differences->bends, self->residuals, self->diagonal);
    for (int64_t i = 0; i < n; i++) {
        self->second[i * n + i] = self->diagonal[i];
        for (int64_t j = 0; j < i; j++) {
            double entry = 0;
            if (steps[i] != 0 && steps[j] != 0) {
                pg_copy(n, self->x, point);
                point[i] += steps[i];
                point[j] += steps[j];
                if (self->objective.lower)
                    pg_clamp_all(n, point, self->objective.lower, self->objective.upper, point);
                PG_TRY(differences->sample(&self->objective, point, sampled));
                double norm, *norms = differences->norms;
                entry = joint_effect(self, i, j, sampled, &norm) / steps[i] / steps[j];
                norm = norm / fabs(steps[i] * norms[i]) / fabs(steps[j] * norms[j]);
                self->coupling = pg_max(norm, self->coupling);
            }
            self->second[i * n + j] = self->second[j * n + i] = entry;
        }
    }
    pg_copy(n, self->x, self->second_at);
    self->has_second = true;
    return PG_OK;
}

/* The error in an entry of `second`, beside the norms of its two columns: from the residuals'
 * change since it was measured, and from the drift, truncation and noise in the second derivatives.
 */
static double second_error(pg_fit *self) {
    const pg_jacobian *differences = &self->differences;
    double drift = 0, change = 0, narrowest = 1 / self->coupling, noise = 0;
    for (int64_t i = 0; i < self->objective.n; i++) {
        double step = fabs(differences->steps[i]), norm = differences->norms[i];
        double moved = fabs(self->x[i] - self->second_at[i]);
        if (step == 0)
            continue;
        drift += (moved + step) / differences->lengths[i];
        change += moved * norm;
        narrowest = pg_min(differences->lengths[i] * norm, narrowest);
        noise = pg_max(4 * differences->noises[i] / (step * norm) / (step * norm), noise);
    }
    return (change + drift * self->residual_norm) / narrowest +
           noise * self->residual_norm / sqrt((double)self->m) + PG_FEW_ROUNDINGS * PG_EPSILON;
}

/* By how much a matrix magnifies an error beside the columns' norms; infinite unless it is
 * definite. An error e in the gradient then moves variable i by at most r_i sum r_j e_j on any
 * convex set, where the r are the roots of the inverse's diagonal. */
static double magnification(pg_fit *self, const double *matrix) {
    const pg_jacobian *differences = &self->differences;
    int64_t n = self->objective.n;
    pg_copy(n * n, matrix, self->factor);
    for (int64_t i = 0; i < n; i++)
        for (int64_t j = 0; j < n && differences->steps[i] == 0; j++)
            self->factor[i * n + j] = self->factor[j * n + i] = i == j;
    if (!pg_cholesky(n, n, self->factor))
        return INFINITY;
    for (int64_t i = 0; i < n; i++)
        for (int64_t j = 0; j < i; j++)
            self->factor[i * n + j] = self->factor[j * n + i];
    pg_invert_factor(n, self->factor);
    double spread = 0, error = 0, rounding = PG_EPSILON * differences->size / sqrt((double)self->m);
    for (int64_t i = 0; i < n; i++) {
        double norm = differences->norms[i];
        double root = differences->steps[i] != 0 ? pg_norm(n, self->factor + i * n) : 0;
        spread += root * norm;
        error += root * (self->error[i] + self->discord[i] * self->residual_norm + rounding * norm);
        self->doubt[i] = root;
    }
    pg_scale(n, error, self->doubt, self->doubt);
    return spread * spread;
}

/* Where constraints hold x, the whole Hessian may be indefinite and still be the better guide. */
typedef enum { GAUSS_NEWTON, WHOLE, SURE } quality;

static quality add_second(pg_fit *self) {
    int64_t n = self->objective.n;
    pg_add_scaled(n * n, self->gram, 1, self->second, self->hessian);
    double whole = magnification(self, self->hessian), error = second_error(self), largest = 0;
    const double *norms = self->differences.norms;
    for (int64_t i = 0; i < n; i++)
        for (int64_t j = 0; j <= i; j++)
            largest = pg_max(fabs(self->second[i * n + j]) / norms[i] / norms[j], largest);
    /* Terms that cancel within the model leave rounding that no sample need show, and it passes for
     * second derivatives. So those may not be what makes the Hessian definite. */
    if (whole * error <= SURE_SHARE && whole * largest <= 1 - 1.0 / STIFFER)
        return SURE;
    double part = magnification(self, self->gram);
    if (whole * error <= SURE_SHARE && part <= STIFFER * whole) {
        magnification(self, self->hessian); /* for its doubt */
        return SURE;
    }
    return pg_all_finite(n * n, self->second) && part * error <= SURE_SHARE ? WHOLE : GAUSS_NEWTON;
}

static void find_gram(pg_fit *self) {
    if (!self->has_gram)
        pg_row_products(self->objective.n, self->m, pg_fit_columns(self), self->gram);
    self->has_gram = true;
}

pg_reason pg_fit_curvature(pg_objective *objective, const double *x, bool close,
                           pg_curvature *out) {
    pg_fit *self = (pg_fit *)objective;
    int64_t n = objective->n;
    if (!self->linearised || !is_at(self, self->x, x))
        PG_TRY(pg_fit_linearise(self, x, PG_FINE));
    find_gram(self);
    quality found = close && self->has_second ? add_second(self) : GAUSS_NEWTON;
    bool fresh = self->has_second && is_at(self, self->second_at, x);
    if (close && found != SURE && !fresh && self->rests-- <= 0) {
        PG_TRY(measure_second(self));
        find_gram(self);
        found = add_second(self);
        self->rests = found == SURE ? 0 : self->failures++;
    }
    for (int64_t i = 0; i < n; i++)
        self->diagonal[i] = self->gram[i * n + i];
    *out = (pg_curvature){.matrix = found != GAUSS_NEWTON ? self->hessian : self->gram,
                          .diagonal = self->diagonal,
                          .gradient = self->gradient,
                          .doubt = found == SURE ? self->doubt : NULL,
                          .sure = found == SURE,
                          .provisional = !close};
    return pg_all_finite(n, self->diagonal) ? PG_OK : PG_DECLINED;
}

double pg_fit_strain(pg_objective *objective, const double *step) {
    return pg_jacobian_strain(&((pg_fit *)objective)->differences, step);
}
