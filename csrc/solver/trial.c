/* Trial points: judging them, and moving to one. */
#include "solver/state.h"

/* A rise in f that keeps its proportion to the step for this many trials is not rounding. */
enum { CONTRADICTIONS = 6, MOST_NON_FINITE_TRIALS = 200 };

void pg_begin_search(pg_solver *s) {
    s->run.non_finite_trials = s->run.contradictions = 0;
    s->run.contradiction_rate = 0;
}

void pg_forget_measure(pg_solver *s) {
    s->run.measure =
        (pg_measure){.beta = 1, .step = INFINITY, .gradient = INFINITY, .unit_step = INFINITY};
}

void pg_keep_if_best(pg_solver *s, const pg_point *point) {
    if (!(point->f < s->best.f) || !isfinite(point->f) || isnan(point->g_norm))
        return;
    pg_point best = *point;
    best.x = s->best.x;
    best.g = s->best.g;
    pg_copy(s->n, point->x, best.x);
    pg_copy(s->n, point->g, best.g);
    s->best = best;
}

/* Fills in what is known before evaluating. Returns the sum of |g_i x_i|, to which the effect on f
 * of rounding x is proportional. */
static double survey(const pg_solver *s, const double *to, double model_slope, pg_move *move) {
    pg_vec length = v_zero(), squares = v_zero(), slope = v_zero(), leverage = v_zero();
    PG_EACH(s->n, {
        pg_vec x = V_GET(s->here.x), g = V_GET(s->here.g), step = v_sub(V_GET(to), x);
        length = v_max(v_abs(step), length);
        squares = v_fma(step, step, squares);
        slope = v_fma(g, step, slope);
        leverage = v_add(v_abs(v_mul(g, x)), leverage);
    });
    *move = (pg_move){v_largest(length), v_sum(squares), v_sum(slope), NAN, NAN, 0, false};
    double total = v_sum(leverage);
    /* Points meet a tilted constraint only to rounding, and the gradient's normal part turns that
     * into a slope which swamps the true one near a solution. */
    if (!s->set->separable) {
        double noise =
            32 * PG_EPSILON * (total + s->here.g_norm * (s->here.x_norm + move->length)) +
            4 * s->here.g_norm * s->set->error;
        if (fabs(move->slope - model_slope) <= noise * (1 + 1e-2 * (double)s->n))
            move->slope = model_slope;
    }
    return total;
}

static pg_reason evaluate_move(pg_solver *s, pg_point *point, double ceiling, pg_move *move) {
    PG_TRY(pg_evaluate(s, point, ceiling));
    move->change = point->f - s->here.f;
    if (!isfinite(point->f) || isnan(point->g_norm))
        return PG_OK;
    pg_vec bend = v_zero(), terms = v_zero(), overlap = v_zero();
    PG_EACH(s->n, {
        pg_vec g = V_GET(s->here.g), step = v_sub(V_GET(point->x), V_GET(s->here.x));
        bend = v_fma(step, v_sub(V_GET(point->g), g), bend);
        terms = v_add(v_abs(v_mul(step, g)), terms);
        overlap = v_add(v_abs(v_mul(step, V_GET(s->here.x))), overlap);
    });
    move->overlap = v_sum(overlap);
    double noise =
        PG_EPSILON * v_sum(terms) + 2 * (s->here.noise + point->noise) * sqrt(move->squares);
    move->bend = fabs(v_sum(bend)) > noise ? v_sum(bend) : 0;
    return PG_OK;
}

pg_reason pg_visit(pg_solver *s, pg_point *point, double model_slope, pg_move *move) {
    survey(s, point->x, model_slope, move);
    PG_TRY(evaluate_move(s, point, INFINITY, move));
    move->resolved = fabs(move->change) > 64 * PG_EPSILON * fabs(s->here.f);
    return PG_OK;
}

static double value_range(const pg_solver *s) {
    return fabs(s->here.f) + fabs(s->run.start_value - s->here.f);
}

/* A tiny change in f that dwarfs what the derivatives allow can only be rounding. */
static void learn_noise(pg_solver *s, const pg_move *move) {
    double change = fabs(move->change);
    double tiny = move->length <= 1e-5 * pg_length_scale(s) ? 1e-6 : 1e-11;
    if (change <= tiny * value_range(s) && change > 100 * (fabs(move->slope) + fabs(move->bend)))
        s->run.seen_noise = pg_max(s->run.seen_noise, change);
}

/* How much of a change in f may be rounding. Over a short step the derivatives are the better
 * guide anyway, so the allowance there covers cancellation inside f as well. */
static double value_noise(const pg_solver *s, const pg_move *move, double leverage, bool local) {
    double noise = PG_EPSILON * (64 * fabs(s->here.f) + 16 * leverage) +
                   4 * s->here.g_norm * s->set->error * sqrt((double)s->n);
    if (!local)
        return noise + 4 * pg_min(s->run.seen_noise, 1e-11 * value_range(s));
    double scale = pg_max(s->here.x_norm, s->run.start_norm);
    /* The terms that cancel are about curvature times x squared. One stiff variable would inflate
     * that, so it counts in full only along the step. */
    double along = s->run.uses_differences ? 0 : move->overlap / move->squares;
    double terms = pg_max(fabs(move->bend) * along * along, 0) +
                   pg_min(s->run.curvature.greatest * scale * scale, 1e4 * value_range(s));
    return 16 * noise + 4 * s->run.seen_noise + 256 * PG_EPSILON * terms * sqrt((double)s->n);
}

static bool gradient_is_contradicted(pg_run *run, const pg_move *move) {
    double rate = move->change / -move->slope;
    bool still_falling = move->bend < -0.5 * move->slope;
    bool steady = fabs(rate - run->contradiction_rate) <= 0.25 * rate;
    run->contradictions = move->resolved && still_falling && steady ? run->contradictions + 1 : 0;
    run->contradiction_rate = rate;
    return run->contradictions >= CONTRADICTIONS;
}

pg_reason pg_try(pg_solver *s, double model_slope, bool *accepted) {
    pg_run *run = &s->run;
    pg_move *move = &run->move;
    double delta = s->options->delta, leverage = survey(s, s->trial.x, model_slope, move);
    *accepted = false;
    if (move->length == 0)
        return run->non_finite_trials ? PG_DOMAIN_EDGE : PG_NO_PROGRESS;
    if (!(move->slope < 0))
        return PG_OK;

    bool local = move->length <= PG_LOCAL * pg_length_scale(s);
    double ceiling = local ? INFINITY : s->here.f + value_noise(s, move, leverage, false);
    PG_TRY(evaluate_move(s, &s->trial, ceiling, move));
    if (!isfinite(move->change)) {
        run->edge_until = run->nit + 4;
        return ++run->non_finite_trials < MOST_NON_FINITE_TRIALS ? PG_OK : PG_DOMAIN_EDGE;
    }

    learn_noise(s, move);
    /* Where the change is lost in rounding, the trapezoid rule on the derivatives gives it. */
    double noise = value_noise(s, move, leverage, local);
    move->resolved = fabs(move->change) > noise;
    *accepted = move->resolved ? move->change <= delta * move->slope
                               : move->slope + 0.5 * move->bend <= delta * move->slope &&
                                     s->trial.f <= run->lowest + 2 * noise;
    if (*accepted)
        return PG_OK;

    if (move->change < 0)
        pg_keep_if_best(s, &s->trial);
    if (gradient_is_contradicted(run, move))
        return PG_WRONG_GRADIENT;
    /* From a start at the solution every trial fails, but the first shows the curvature. */
    if (local && !run->curvature.local && move->bend > 0) {
        pg_note_curvature(s, move);
        return pg_test(s);
    }
    return PG_OK;
}

double pg_interpolate(const pg_move *move) {
    if (!isfinite(move->change))
        return move->slope < 0 ? 0.25 : 0.5;
    double by_value = 0.5 * move->slope / (move->slope - move->change);
    double by_slope = -move->slope / move->bend;
    if (!(by_slope > 0))
        return move->resolved ? pg_clamp(by_value, 0.1, 0.5) : 0.5;
    /* When the two parabolas agree, f is close to one of them all the way down. */
    if (!move->resolved || fabs(by_value - by_slope) <= 0.1 * by_slope)
        return pg_min(by_slope, 0.5);
    double end_slope = move->slope + move->bend, mix = move->slope + end_slope - 3 * move->change;
    double root = sqrt(mix * mix - move->slope * end_slope);
    double cubic = 1 - (end_slope + root - mix) / (move->bend + 2 * root);
    return pg_clamp(cubic > 0 ? pg_min(cubic, 0.5 * (cubic + by_value)) : by_value, 0.1, 0.5);
}

void pg_note_curvature(pg_solver *s, const pg_move *move) {
    pg_curvature *seen = &s->run.curvature;
    bool quadratic = pg_is_quadratic(s);
    bool local = move->length <= PG_LOCAL * pg_length_scale(s);
    if (!local) {
        *seen = (pg_curvature){.greatest = quadratic ? seen->greatest : 0};
    } else if (move->bend == 0 || move->length < 2e-14 * s->here.x_norm) {
        return; /* too short to show anything */
    }
    double curvature = move->bend / move->squares;
    seen->local = curvature > 0 && curvature < INFINITY;
    if (!seen->local)
        return;
    seen->local = local || quadratic;
    seen->least = seen->samples++ ? pg_min(seen->least, curvature) : curvature;
    seen->greatest = pg_max(seen->greatest, curvature);
}

void pg_accept(pg_solver *s, double alpha) {
    pg_run *run = &s->run;
    if (run->move.change > 0)
        pg_keep_if_best(s, &s->here);
    pg_note_escape(s, &run->move);
    pg_swap_points(&s->here, &s->trial);
    pg_note_curvature(s, &run->move);
    pg_forget_measure(s);
    run->travel += run->move.length;
    run->alpha = alpha;
    run->last_move = run->move;
    run->lowest = pg_min(run->lowest, s->here.f);
}
