/* How well the data determine a fit's parameters: their covariance, and fits that have lost some.
 */
#include "kernels/cholesky.h"
#include "objectives/fit.h"

/* A column that keeps less than this of its length beside the others is not told from them. */
#define DEPENDENT 1e-12

/* The same in J'J, which squares it. */
#define LEVEL 1e-6

/* Columns have merged if they were UNLIKE at the start, and keep less than ALIKE. */
#define UNLIKE 1e-2
#define ALIKE 1e-4

/* Beside the data: residuals that are no more than the rounding of a long calculation. */
#define EXACT_FIT 1e-12

/* Beside the residuals: an effect on the model that the data say nothing about. */
#define FAINT 1e-6

/* The edge of a plateau is sought over so many strides of this factor, and then by halving. */
#define STRIDE 2.0
enum { STRIDES = 8, HALVINGS = 8 };

/* A start of zero may switch a term off, and tells no unit. Such a parameter takes these strides.
 */
#define FURTHER 1e2

/* The model jumps if no difference is shorter than this share of the length that its column holds.
 */
#define JUMP 0.5

/* Leaves in `factor` the triangle of J itself, which loses half the digits that J'J would. */
static pg_reason factor_columns(pg_fit *self, const double *x, double dependent,
                                bool *independent) {
    int64_t n = self->objective.n, m = self->m;
    pg_jacobian_reset(&self->differences); /* its steps were for another point */
    PG_TRY(pg_fit_linearise(self, x, PG_FINEST));
    double *basis = self->given ? self->given : self->differences.columns;
    self->linearised = false;
    *independent = true;
    if (!pg_all_finite(n * m, basis))
        return PG_DECLINED;
    for (int64_t j = 0, rank = 0; j < n && *independent; j++) {
        double *column = basis + rank * m, *row = self->factor + j * n;
        if (self->objective.lower && self->objective.lower[j] == self->objective.upper[j])
            continue;
        pg_copy(m, basis + j * m, column);
        double least = dependent * pg_norm(m, column);
        if (!self->given)
            least += PG_CLEAR_OF_ERRORS * self->differences.errors[j];
        row[j] = pg_orthogonalise(rank++, m, basis, self->work, column, row);
        *independent = row[j] > least;
        pg_scale(m, 1 / row[j], column, column);
    }
    return PG_OK;
}

/* Whether the variable changes the model by next to nothing for as far as its column holds. */
static bool is_faint(const pg_fit *self, int64_t i) {
    const pg_jacobian *differences = &self->differences;
    double length = differences->lengths[i];
    double bend = pg_norm(self->m, differences->bends + i * self->m);
    return differences->steps[i] != 0 &&
           (differences->norms[i] + bend * length) * length <= FAINT * self->residual_norm;
}

/* The sign of the change in f when one variable takes this value; 0 if it is rounding. */
static pg_reason sign_of_change(pg_fit *self, int64_t i, double value, int *sign) {
    pg_jacobian *differences = &self->differences;
    double *residuals = differences->scratch, norm = self->residual_norm;
    pg_copy(self->objective.n, self->x, differences->point);
    differences->point[i] = value;
    pg_reason reason = differences->sample(&self->objective, differences->point, residuals);
    *sign = 1;
    if (reason != PG_OK)
        return reason == PG_MODEL_RAISED ? PG_OK : reason;
    pg_subtract(self->m, residuals, self->target, residuals);
    double change = pg_norm(self->m, residuals) - norm;
    double rounding = PG_FEW_ROUNDINGS * PG_EPSILON * (differences->size + norm);
    *sign = change < -rounding ? -1 : change <= rounding ? 0 : 1;
    return PG_OK;
}

/* What is found of the variables that are faint, and of the others. */
typedef struct {
    bool jumps;       /* the model has no slope in one of the others */
    bool bounded;     /* one of them is on a bound */
    bool ends, falls; /* one has an effect further on, and that lowers f */
} plateaus;

/* Walks a variable on from `next` by this factor to the edge of its plateau. It keeps its sign,
 * which the model may need. */
static pg_reason walk_to_edge(pg_fit *self, int64_t i, double next, double factor,
                              plateaus *found) {
    const pg_objective *objective = &self->objective;
    double level = self->x[i], risen = NAN;
    for (int k = 0; k < STRIDES + (isnan(risen) ? 0 : HALVINGS) && !found->falls; k++) {
        int sign;
        if (objective->lower)
            next = pg_clamp(next, objective->lower[i], objective->upper[i]);
        if (next == level)
            break;
        PG_TRY(sign_of_change(self, i, next, &sign));
        found->ends |= sign != 0;
        found->falls = sign < 0;
        *(sign > 0 ? &risen : &level) = next;
        next = isnan(risen) ? factor * next : 0.5 * (level + risen);
    }
    return PG_OK;
}

static bool is_on_bound(const pg_objective *objective, const double *x, int64_t i) {
    return objective->lower && (x[i] == objective->lower[i] || x[i] == objective->upper[i]);
}

/* A peak outside the data, or a sigmoid between two points, has no slope and yet is no minimum. */
static pg_reason survey_plateaus(pg_fit *self, const double *start, plateaus *found) {
    self->differences.bent = false;
    PG_TRY(
        pg_jacobian_measure(&self->differences, self->x, self->values, self->target_norm, PG_FINE));
    for (int64_t i = 0; i < self->objective.n; i++) {
        double step = self->differences.steps[i], from = self->x[i] != 0 ? self->x[i] : start[i];
        if (!is_faint(self, i)) {
            found->jumps |= fabs(step) >= JUMP * self->differences.lengths[i];
            continue;
        }
        found->bounded |= is_on_bound(&self->objective, self->x, i);
        if (from != 0) {
            PG_TRY(walk_to_edge(self, i, STRIDE * from, STRIDE, found));
            PG_TRY(walk_to_edge(self, i, from / STRIDE, 1 / STRIDE, found));
        } else {
            PG_TRY(walk_to_edge(self, i, step, FURTHER, found));
        }
    }
    return PG_OK;
}

/* A model with parameters to spare has them at the start too, and a bound may switch a term off.
 * Any other fit that loses some is running to a limit, as a sigmoid does to a step. */
static pg_reason find_lost_rank(pg_fit *self, const double *start, const double *x, bool *lost) {
    const pg_objective *objective = &self->objective;
    bool held = false, restored = false;
    double *released = self->diagonal, *begun = self->discord, farthest = 1;
    for (int64_t i = 0; i < objective->n; i++) {
        released[i] = x[i] == 0 || is_on_bound(objective, x, i) ? start[i] : x[i];
        farthest = start[i] == 0 && x[i] != 0 ? FURTHER * FURTHER : farthest;
        held |= released[i] != x[i];
    }
    pg_reason reason = held ? factor_columns(self, released, LEVEL, &restored) : PG_OK;
    for (double factor = 1; reason == PG_OK && !restored && !*lost && factor <= farthest;
         factor *= FURTHER) {
        for (int64_t i = 0; i < objective->n; i++)
            begun[i] = start[i] != 0 ? start[i] : factor * x[i];
        if (objective->lower)
            pg_clamp_all(objective->n, begun, objective->lower, objective->upper, begun);
        reason = factor_columns(self, begun, DEPENDENT, lost);
        *lost &= reason == PG_OK;
    }
    return reason == PG_DECLINED || reason == PG_MODEL_RAISED ? PG_OK : reason;
}

/* Along a valley that leads to a limit, the model's own rounding makes minima that are none. */
static pg_reason find_merged_columns(pg_fit *self, const double *start, const double *x,
                                     bool *merged) {
    bool distinct = true;
    pg_reason reason = factor_columns(self, x, ALIKE, &distinct);
    if (reason == PG_OK && !distinct)
        reason = factor_columns(self, start, UNLIKE, merged);
    *merged &= reason == PG_OK;
    return reason == PG_DECLINED ? PG_OK : reason;
}

pg_reason pg_fit_has_degenerated(pg_objective *objective, const double *start, const double *x,
                                 bool level, bool *degenerated) {
    pg_fit *self = (pg_fit *)objective;
    plateaus found = {0};
    *degenerated = false;
    PG_TRY(pg_fit_linearise(self, x, PG_FINE));
    if (self->residual_norm <= EXACT_FIT * self->target_norm)
        return PG_OK;
    self->linearised = self->has_second = false;
    PG_TRY(survey_plateaus(self, start, &found));
    *degenerated = found.jumps || found.falls || (found.ends && !found.bounded);
    return *degenerated
               ? PG_OK
               : (level ? find_lost_rank : find_merged_columns)(self, start, x, degenerated);
}

pg_reason pg_fit_covariance(pg_objective *objective, const double *x, bool absolute, double *out) {
    pg_fit *self = (pg_fit *)objective;
    int64_t n = objective->n;
    bool independent;
    PG_TRY(factor_columns(self, x, DEPENDENT, &independent));
    pg_fill(n * n, INFINITY, out);
    if (!independent || (!absolute && self->used <= n))
        return PG_OK;
    pg_invert_factor(n, self->factor);
    if (!absolute)
        pg_scale(n * n, self->residual_norm / sqrt((double)(self->used - n)), self->factor,
                 self->factor);
    for (int64_t j = 0; j < n; j++)
        pg_row_dots(n, n, n, self->factor, self->factor + j * n, out + j * n);
    return PG_OK;
}
