/* Conjugate gradients on a quadratic over a box, scaled by the Hessian's diagonal.
 *
 * The face may change at every step without a restart: variables that cross a bound are put back
 * on it, and those that the gradient pulls inward join the search. Restarting at each change, as
 * More and Toraldo do (SIAM J. Optim. 1, 1991), would leave little more than gradient descent
 * while the face is being found. */
#include "directions/direction.h"

enum { MOST_STEPS = 4000, MOST_RETREATS = 30 };

/* A clipped step must keep this share of what its slope promised, or retreat by RETREAT of itself.
 * A clipping that costs less than SLIGHT of that leaves the descent as it was. */
#define SUFFICIENT 0.01
#define RETREAT 0.75
#define SLIGHT 1e-6

typedef struct {
    const pg_problem *problem;
    const pg_options *options;
    pg_units *units;
    const double *unit;
    double *target, *gradient, *search, *product, *descent, *corrections, *spare;
    int64_t *clipped;
} conjugate;

typedef struct {
    double squares; /* g.Mg over the open variables */
    double overlap; /* the same with the last product in place of one g */
    double largest; /* entry of g, which is scaled by its unit unless gtol is the goal */
} gradient_summary;

static void *create(const pg_resources *resources) {
    const pg_problem *problem = resources->problem;
    if (!problem->quadratic || !problem->set->separable)
        return NULL;
    conjugate *self = pg_allocate_struct(resources->arena, sizeof *self);
    if (!self)
        return NULL;
    *self = (conjugate){problem, resources->options, .units = resources->units};
    double **vectors[] = {&self->target,  &self->gradient,    &self->search, &self->product,
                          &self->descent, &self->corrections, &self->spare};
    pg_vectors(resources->arena, problem->n, vectors, PG_COUNT(vectors));
    self->clipped = pg_allocate(resources->arena, problem->n, sizeof *self->clipped);
    return self;
}

/* Steps by `move` regardless of the bounds, and lists and counts the variables that crossed one.
 * Large problems are bound by memory, so the same pass sets `descent` to the scaled gradient of the
 * variables that are open to move, and summarises it. */
static int64_t advance(conjugate *self, double move, gradient_summary *summary) {
    const double *search = self->search, *product = self->product, *unit = self->unit;
    const double *lower = self->problem->set->lower, *upper = self->problem->set->upper;
    double *target = self->target, *gradient = self->gradient, *descent = self->descent;
    pg_vec squares = v_zero(), overlap = v_zero(), largest = v_zero();
    int64_t n = self->problem->n, count = 0;
    bool plain = self->options->gtol >= 0;
    PG_EACH(n, {
        pg_vec change = V_GET(product), low = V_GET(lower), high = V_GET(upper);
        pg_vec x = v_fma(v_splat(move), V_GET(search), V_GET(target));
        pg_vec g = v_fma(v_splat(move), change, V_GET(gradient));
        V_PUT(target, x);
        V_PUT(gradient, g);
        g = v_keep(v_select(v_less(g, v_zero()), v_less(x, high), v_less(low, x)), g);
        pg_vec in_units = v_mul(g, V_GET(unit)), scaled = v_mul(in_units, V_GET(unit));
        V_PUT(descent, scaled);
        squares = v_fma(scaled, g, squares);
        overlap = v_fma(scaled, change, overlap);
        largest = v_max(v_abs(plain ? g : in_units), largest);
        int crossed = v_bits(v_either(v_less(x, low), v_less(high, x)));
        for (; crossed; crossed &= crossed - 1)
            self->clipped[count++] = i + pg_lowest_bit((uint64_t)crossed);
    });
    *summary = (gradient_summary){v_sum(squares), v_sum(overlap), v_largest(largest)};
    return count;
}

/* Returns the slope along the new search direction. The old one is zero at every bound, so the new
 * one never points out of the box. */
static double update_search(conjugate *self, double weight) {
    const double *gradient = self->gradient, *descent = self->descent;
    double *search = self->search;
    int64_t n = self->problem->n;
    pg_vec slope = v_zero();
    PG_EACH(n, {
        pg_vec step = v_sub(v_mul(v_splat(weight), V_GET(search)), V_GET(descent));
        V_PUT(search, step);
        slope = v_fma(V_GET(gradient), step, slope);
    });
    return v_sum(slope);
}

/* gradient += sign * H * (the corrections of the clipped entries). */
static pg_reason correct_gradient(conjugate *self, int64_t count, double sign) {
    const pg_problem *problem = self->problem;
    if (problem->objective->has_columns) {
        for (int64_t k = 0; k < count; k++)
            pg_add_hessian_column(problem, self->clipped[k], sign * self->corrections[k],
                                  self->gradient);
        return PG_OK;
    }
    if (sign > 0) { /* undoing a correction needs no second product */
        pg_fill(problem->n, 0, self->descent);
        for (int64_t k = 0; k < count; k++)
            self->descent[self->clipped[k]] = self->corrections[k];
        PG_TRY(pg_hessian_product(problem, self->descent, self->spare));
    }
    pg_add_scaled(problem->n, self->gradient, sign, self->spare, self->gradient);
    return PG_OK;
}

static double along_corrections(const conjugate *self, int64_t count) {
    double sum = 0;
    for (int64_t k = 0; k < count; k++)
        sum += self->corrections[k] * self->gradient[self->clipped[k]];
    return sum;
}

/* Takes the step to the line's minimum, clipped to the box, or a shorter one if clipping costs too
 * much of the gain. */
static pg_reason take_step(conjugate *self, double slope, double bend, gradient_summary *summary) {
    const double *lower = self->problem->set->lower, *upper = self->problem->set->upper;
    double alpha = -slope / bend, move = alpha;
    for (int attempt = 0;; attempt++) {
        int64_t count = advance(self, move, summary);
        if (count == 0)
            return PG_OK;
        for (int64_t k = 0; k < count; k++) {
            int64_t i = self->clipped[k];
            self->corrections[k] = pg_clamp(self->target[i], lower[i], upper[i]) - self->target[i];
        }
        double before = along_corrections(self, count);
        PG_TRY(correct_gradient(self, count, 1));
        double cost = 0.5 * (before + along_corrections(self, count));
        if (alpha * (slope + 0.5 * alpha * bend) + cost <= SUFFICIENT * alpha * slope ||
            attempt == MOST_RETREATS || pg_evaluations_left(self->problem) <= 1) {
            for (int64_t k = 0; k < count; k++) {
                int64_t i = self->clipped[k];
                self->target[i] = pg_clamp(self->target[i], lower[i], upper[i]);
                self->search[i] = 0;
            }
            if (fabs(cost - before) > SLIGHT * alpha * -slope ||
                !self->problem->objective->has_columns)
                advance(self, 0, summary);
            return PG_OK;
        }
        PG_TRY(correct_gradient(self, count, -1));
        move = -RETREAT * alpha;
        alpha += move;
    }
}

static pg_reason propose(void *context, const pg_site *site, pg_proposal *proposal) {
    conjugate *self = context;
    const pg_problem *problem = self->problem;
    const pg_point *here = site->here;
    int64_t n = problem->n;
    if (!(self->unit = pg_units_at(self->units, here)))
        return PG_DECLINED; /* the diagonal is zero */
    pg_copy(n, here->x, self->target);
    pg_copy(n, here->g, self->gradient);
    pg_fill(n, 0, self->search);
    pg_fill(n, 0, self->product);
    gradient_summary now;
    advance(self, 0, &now);
    double floor = PG_CONJUGATE_FLOOR * now.largest, goal = PG_CONJUGATE_GTOL * self->options->gtol,
           weight = 0;
    double search_squares = 0; /* in units; each gradient is at right angles to the last search */
    /* Two evaluations are kept back: one for a clipping, and one for the point itself. */
    for (int64_t step = 0; step < MOST_STEPS && pg_evaluations_left(problem) > 2; step++) {
        if (self->options->gtol < 0 && (step & (step - 1)) == 0)
            goal =
                PG_CONJUGATE_GOAL * self->options->tol * pg_ratio_max(n, self->target, self->unit);
        if (now.largest <= pg_max(goal, floor))
            break;
        double slope = update_search(self, weight);
        if (!(slope < 0))
            slope = update_search(self, weight = 0);
        search_squares = now.squares + weight * weight * search_squares;
        PG_TRY(pg_hessian_product(problem, self->search, self->product));
        double bend = pg_dot(n, self->search, self->product), previous = now.squares;
        if (!(bend > PG_CONJUGATE_FLAT * search_squares && slope < 0)) {
            if (step == 0)
                return PG_DECLINED;
            break;
        }
        if (pg_evaluations_left(problem) < 2 && !problem->objective->has_columns)
            break;
        PG_TRY(take_step(self, slope, bend, &now));
        /* Within one face these two classic weights agree; when it changes, the lesser is safer. */
        weight = pg_clamp(now.overlap / bend, 0, now.squares / previous);
    }
    pg_subtract(n, self->target, here->x, self->search);
    proposal->course = (pg_course){self->search, self->target, .slope = NAN, .bend = NAN};
    return PG_OK;
}

const pg_direction pg_conjugate_on_box = {PG_STEP_CONJUGATE, false,   create,
                                          pg_reset_nothing,  propose, pg_learn_nothing};
