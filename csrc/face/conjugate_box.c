/* Conjugate gradients on a quadratic over a box, scaled by the Hessian's diagonal.
 *
 * The face may change at every step without a restart: variables that cross a bound are put back
 * on it, and those that the gradient pulls inward join the search. Restarting at each change would
 * leave little more than gradient descent while the face is being found. */
#include "face/directions.h"

typedef struct {
    double squares; /* g.Mg over the open variables */
    double overlap; /* the same with the last step's change in g, for the Polak-Ribiere weight */
    double largest;
} gradient_summary;

PG_INLINE pg_vec open_mask(pg_vec x, pg_vec g, pg_vec lower, pg_vec upper) {
    return v_select(v_less(g, v_zero()), v_less(x, upper), v_less(lower, x));
}

static void find_scaling(pg_solver *s, pg_conjugate *cg) {
    s->objective->type->diagonal(s->objective, cg->scaling);
    double largest = pg_norm_max(s->n, cg->scaling);
    for (int64_t i = 0; i < s->n; i++) {
        double entry = cg->scaling[i];
        cg->scaling[i] = entry > 1e-60 * largest ? 1 / entry : largest > 0 ? 1 / largest : 1;
    }
    cg->scaled = true;
}

static gradient_summary summarise(const pg_solver *s, const pg_conjugate *cg, double alpha) {
    pg_vec squares = v_zero(), overlap = v_zero(), largest = v_zero();
    PG_EACH(s->n, {
        pg_vec g = V_GET(cg->gradient);
        g = v_keep(open_mask(V_GET(s->target), g, V_GET(s->set->lower), V_GET(s->set->upper)), g);
        pg_vec scaled = v_mul(g, V_GET(cg->scaling));
        squares = v_fma(scaled, g, squares);
        overlap = v_fma(scaled, V_GET(cg->product), overlap);
        largest = v_max(v_abs(g), largest);
    });
    return (gradient_summary){v_sum(squares), alpha * v_sum(overlap), v_largest(largest)};
}

/* Returns the slope along the new search direction, and writes its squared length. */
static double update_search(const pg_solver *s, pg_conjugate *cg, double weight, double *squares) {
    pg_vec slope = v_zero(), sum = v_zero();
    PG_EACH(s->n, {
        pg_vec x = V_GET(s->target), g = V_GET(cg->gradient);
        pg_vec may_fall = v_less(V_GET(s->set->lower), x),
               may_rise = v_less(x, V_GET(s->set->upper));
        pg_vec step =
            v_sub(v_mul(v_splat(weight), V_GET(cg->search)), v_mul(g, V_GET(cg->scaling)));
        pg_vec open = v_both(v_select(v_less(g, v_zero()), may_rise, may_fall),
                             v_select(v_less(step, v_zero()), may_fall, may_rise));
        step = v_keep(open, step);
        V_PUT(cg->search, step);
        slope = v_fma(g, step, slope);
        sum = v_fma(step, step, sum);
    });
    *squares = v_sum(sum);
    return v_sum(slope);
}

/* Steps by alpha regardless of the bounds; lists and counts the variables that crossed one. */
static int64_t advance(pg_solver *s, pg_conjugate *cg, double alpha) {
    int64_t count = 0;
    PG_EACH(s->n, {
        pg_vec x = v_fma(v_splat(alpha), V_GET(cg->search), V_GET(s->target));
        V_PUT(s->target, x);
        V_PUT(cg->gradient, v_fma(v_splat(alpha), V_GET(cg->product), V_GET(cg->gradient)));
        int crossed =
            v_bits(v_either(v_less(x, V_GET(s->set->lower)), v_less(V_GET(s->set->upper), x)));
        for (; crossed; crossed &= crossed - 1)
            cg->clipped[count++] = i + pg_lowest_bit((uint64_t)crossed);
    });
    return count;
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
 * much of the gain. Returns the step taken. */
static double take_step(pg_solver *s, pg_conjugate *cg, double slope, double bend) {
    const double *lower = s->set->lower, *upper = s->set->upper;
    double alpha = -slope / bend, move = alpha;
    for (int attempt = 0;; attempt++) {
        int64_t count = advance(s, cg, move);
        if (count == 0)
            return alpha;
        for (int64_t k = 0; k < count; k++) {
            int64_t i = cg->clipped[k];
            s->direction[k] = pg_clamp(s->target[i], lower[i], upper[i]) - s->target[i];
        }
        double before = along_corrections(s, cg, count);
        correct_gradient(s, cg, count, 1);
        double change =
            alpha * (slope + 0.5 * alpha * bend) + 0.5 * (before + along_corrections(s, cg, count));
        if (change <= 0.01 * alpha * slope || attempt == 30) {
            for (int64_t k = 0; k < count; k++) {
                int64_t i = cg->clipped[k];
                s->target[i] = pg_clamp(s->target[i], lower[i], upper[i]);
            }
            return alpha;
        }
        correct_gradient(s, cg, count, -1);
        move = -0.75 * alpha;
        alpha += move;
    }
}

pg_reason pg_conjugate_box_target(pg_solver *s, pg_conjugate *cg) {
    int64_t n = s->n, most_steps = 1000;
    if (!cg->scaled)
        find_scaling(s, cg);
    pg_copy(n, s->here.x, s->target);
    pg_copy(n, s->here.g, cg->gradient);
    pg_fill(n, 0, cg->search);
    pg_fill(n, 0, cg->product);
    gradient_summary now = summarise(s, cg, 0);
    double floor = 1e-13 * now.largest, weight = 0;
    pg_reason reason = PG_OK;
    for (int64_t step = 0; step < most_steps && pg_conjugate_may_multiply(s, &reason); step++) {
        double squares, slope = update_search(s, cg, weight, &squares);
        if (!(slope < -0.1 * now.squares))
            slope = update_search(s, cg, 0, &squares);
        s->objective->type->product(s->objective, cg->search, cg->product);
        double bend = pg_dot(n, cg->search, cg->product);
        if (!(bend > 1e-14 * now.squares && slope < 0))
            break;
        pg_conjugate_note_curvature(s, bend / squares);
        double alpha = take_step(s, cg, slope, bend), previous = now.squares;
        now = summarise(s, cg, alpha);
        if (now.largest <= pg_max(pg_gradient_goal(s), floor))
            break;
        weight = pg_max(now.overlap / previous, 0);
    }
    return reason;
}
