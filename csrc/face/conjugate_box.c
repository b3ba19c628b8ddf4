/* Conjugate gradients on a quadratic over a box, scaled by the Hessian's diagonal.
 *
 * The face may change at every step without a restart: variables that cross a bound are put back
 * on it, and those that the gradient pulls inward join the search. Restarting at each change would
 * leave little more than gradient descent while the face is being found. */
#include "face/directions.h"

typedef struct {
    double squares; /* g.Mg over the open variables */
    double overlap; /* the same with the last product in place of one g */
    double largest;
} gradient_summary;

static void find_scaling(pg_solver *s, pg_conjugate *cg) {
    s->objective->type->diagonal(s->objective, cg->scaling);
    double largest = pg_norm_max(s->n, cg->scaling);
    for (int64_t i = 0; i < s->n; i++) {
        double entry = cg->scaling[i];
        cg->scaling[i] = entry > 1e-60 * largest ? 1 / entry : largest > 0 ? 1 / largest : 1;
    }
    cg->scaled = true;
}

/* Steps by `move` regardless of the bounds, and lists and counts the variables that crossed one.
 * Large problems are bound by memory, so the same pass sets `descent` to the scaled gradient of the
 * variables that are open to move, and summarises it. */
static int64_t advance(pg_solver *s, pg_conjugate *cg, double move, gradient_summary *summary) {
    const double *search = cg->search, *product = cg->product, *scaling = cg->scaling;
    const double *lower = s->set->lower, *upper = s->set->upper;
    double *target = s->target, *gradient = cg->gradient, *descent = cg->descent;
    pg_vec squares = v_zero(), overlap = v_zero(), largest = v_zero();
    int64_t n = s->n, count = 0;
    PG_EACH(n, {
        pg_vec change = V_GET(product), low = V_GET(lower), high = V_GET(upper);
        pg_vec x = v_fma(v_splat(move), V_GET(search), V_GET(target));
        pg_vec g = v_fma(v_splat(move), change, V_GET(gradient));
        V_PUT(target, x);
        V_PUT(gradient, g);
        g = v_keep(v_select(v_less(g, v_zero()), v_less(x, high), v_less(low, x)), g);
        pg_vec scaled = v_mul(g, V_GET(scaling));
        V_PUT(descent, scaled);
        squares = v_fma(scaled, g, squares);
        overlap = v_fma(scaled, change, overlap);
        largest = v_max(v_abs(g), largest);
        int crossed = v_bits(v_either(v_less(x, low), v_less(high, x)));
        for (; crossed; crossed &= crossed - 1)
            cg->clipped[count++] = i + pg_lowest_bit((uint64_t)crossed);
    });
    *summary = (gradient_summary){v_sum(squares), v_sum(overlap), v_largest(largest)};
    return count;
}

/* Returns the slope along the new search direction, and writes its squared length. The old one is
 * zero at every bound, so the new one never points out of the box. */
static double update_search(int64_t n, pg_conjugate *cg, double weight, double *squares) {
    const double *gradient = cg->gradient, *descent = cg->descent;
    double *search = cg->search;
    pg_vec slope = v_zero(), sum = v_zero();
    PG_EACH(n, {
        pg_vec step = v_sub(v_mul(v_splat(weight), V_GET(search)), V_GET(descent));
        V_PUT(search, step);
        slope = v_fma(V_GET(gradient), step, slope);
        sum = v_fma(step, step, sum);
    });
    *squares = v_sum(sum);
    return v_sum(slope);
}

/* gradient += sign * H * (the corrections, which `direction` holds in the clipped entries). */
static void correct_gradient(pg_solver *s, pg_conjugate *cg, int64_t count, double sign) {
    pg_objective *objective = s->objective;
    if (objective->has_columns) {
        for (int64_t k = 0; k < count; k++)
            objective->type->add_column(objective, cg->clipped[k], sign * s->direction[k],
                                        cg->gradient);
        return;
    }
    pg_fill(s->n, 0, s->work);
    for (int64_t k = 0; k < count; k++)
        s->work[cg->clipped[k]] = s->direction[k];
    objective->type->product(objective, s->work, s->trial.g);
    pg_add_scaled(s->n, cg->gradient, sign, s->trial.g, cg->gradient);
}

static double along_corrections(const pg_solver *s, const pg_conjugate *cg, int64_t count) {
    double sum = 0;
    for (int64_t k = 0; k < count; k++)
        sum += s->direction[k] * cg->gradient[cg->clipped[k]];
    return sum;
}

/* Takes the step to the line's minimum, clipped to the box, or a shorter one if clipping costs too
 * much of the gain. */
static void take_step(pg_solver *s, pg_conjugate *cg, double slope, double bend,
                      gradient_summary *summary) {
    const double *lower = s->set->lower, *upper = s->set->upper;
    double alpha = -slope / bend, move = alpha;
    for (int attempt = 0;; attempt++) {
        int64_t count = advance(s, cg, move, summary);
        if (count == 0)
            return;
        for (int64_t k = 0; k < count; k++) {
            int64_t i = cg->clipped[k];
            s->direction[k] = pg_clamp(s->target[i], lower[i], upper[i]) - s->target[i];
        }
        double before = along_corrections(s, cg, count);
        correct_gradient(s, cg, count, 1);
        double cost = 0.5 * (before + along_corrections(s, cg, count));
        if (alpha * (slope + 0.5 * alpha * bend) + cost <= 0.01 * alpha * slope || attempt == 30) {
            for (int64_t k = 0; k < count; k++) {
                int64_t i = cg->clipped[k];
                s->target[i] = pg_clamp(s->target[i], lower[i], upper[i]);
                cg->search[i] = 0;
            }
            /* A slight clipping leaves `descent` near enough to spare a pass. */
            if (fabs(cost - before) > 1e-6 * alpha * -slope)
                advance(s, cg, 0, summary);
            return;
        }
        correct_gradient(s, cg, count, -1);
        move = -0.75 * alpha;
        alpha += move;
    }
}

pg_reason pg_conjugate_box_target(pg_solver *s, pg_conjugate *cg) {
    int64_t n = s->n, most_steps = 4000;
    if (!cg->scaled)
        find_scaling(s, cg);
    pg_copy(n, s->here.x, s->target);
    pg_copy(n, s->here.g, cg->gradient);
    pg_fill(n, 0, cg->search);
    pg_fill(n, 0, cg->product);
    gradient_summary now;
    advance(s, cg, 0, &now);
    double floor = 1e-13 * now.largest, weight = 0;
    pg_reason reason = PG_OK;
    for (int64_t step = 0; step < most_steps && pg_conjugate_may_multiply(s, &reason); step++) {
        double squares, slope = update_search(n, cg, weight, &squares);
        if (!(slope < -0.1 * now.squares))
            slope = update_search(n, cg, 0, &squares);
        s->objective->type->product(s->objective, cg->search, cg->product);
        double bend = pg_dot(n, cg->search, cg->product);
        if (!(bend > 1e-14 * now.squares && slope < 0))
            break;
        pg_conjugate_note_curvature(s, bend / squares);
        double previous = now.squares;
        take_step(s, cg, slope, bend, &now);
        if (now.largest <= pg_max(pg_gradient_goal(s), floor))
            break;
        /* Within one face these two classic weights agree; when it changes, the lesser is safer. */
        weight = pg_clamp(now.overlap / bend, 0, now.squares / previous);
    }
    return reason;
}
