/* Armijo's test (Pacific J. Math. 16, 1966). Where the change in f is lost in rounding it is taken
 * from the slopes at both ends instead, as in Hager and Zhang (SIAM J. Optim. 16, 2005). */
#include "searches/trial.h"

/* A rise in f that keeps its proportion to the step, within STEADY, for this many trials is not
 * rounding. */
#define STEADY 0.25
enum { CONTRADICTIONS = 6, MOST_NON_FINITE_TRIALS = 200 };

/* A change in f this many times what the slopes allow is noise, if it is also a tiny share of how
 * far f has ranged: SHORT_NOISE over a step of SHORT_STEP times x, and otherwise LONG_NOISE. */
#define UNEXPLAINED 100
#define SHORT_STEP 1e-5
#define SHORT_NOISE 1e-6
#define LONG_NOISE 1e-11

/* Terms that cancel are credited with at most this many times the range of f. */
#define MOST_CANCELLATION 1e4

/* In roundings of what they multiply: the effect on f of rounding x, on a slope of meeting a
 * tilted row, and of terms that cancel. A long row adds PER_VARIABLE of the second for each
 * variable. */
#define LEVERAGE_ROUNDINGS 16
#define SLOPE_ROUNDINGS 32
#define TERM_ROUNDINGS 256
#define PER_VARIABLE 1e-2

/* Margins on the noise in f: over the most that was seen, and over a short step, where the slopes
 * are the better guide anyway. */
#define SEEN_MARGIN 4
#define LOCAL_MARGIN 16

/* A user's projection may err by this share of its argument, as one in float32 does. */
#define PROJECTION_ERROR 1e-6

/* Interpolation keeps at least LEAST_FRACTION of a move, and BLIND_FRACTION of one that ended
 * where f is not finite. Parabolas agree within SAME_PARABOLA. */
#define LEAST_FRACTION 0.1
#define BLIND_FRACTION 0.25
#define SAME_PARABOLA 0.1

void pg_begin_trials(pg_search *search) {
    search->non_finite_trials = search->contradictions = 0;
    search->contradiction_rate = search->lift = 0;
    search->on_wall = false;
}

void pg_keep_if_best(pg_search *search, const pg_point *point) {
    if (pg_total(point) < pg_total(&search->best) && isfinite(point->f) && !isnan(point->g_norm))
        pg_point_copy(search->problem, point, &search->best);
}

/* The nearest point p to z has (z - p).(x - p) <= 0 for every x in the set. */
static bool is_nearest(int64_t n, const double *z, const double *p, const double *x) {
    double angle = 0, rounding = 0;
    double tolerance = PROJECTION_ERROR * pg_max(pg_norm_max(n, z), pg_norm_max(n, x));
    for (int64_t i = 0; i < n; i++) {
        double outward = z[i] - p[i], along = x[i] - p[i];
        angle += outward * along;
        rounding += tolerance * (fabs(outward) + fabs(along));
    }
    return !(angle > rounding);
}

pg_reason pg_aim_at(pg_search *search, double beta) {
    const pg_problem *problem = search->problem;
    const pg_set *set = problem->set;
    const pg_point *here = search->here;
    int64_t n = problem->n;
    double *z = search->direction, *target = search->target;
    pg_add_scaled(n, here->x, -beta, here->g, z);
    PG_TRY(pg_prox(problem, z, beta, target));
    if (set->unverified &&
        !(is_nearest(n, z, target, here->x) && is_nearest(n, z, target, problem->origin)))
        return PG_NOT_A_PROJECTION;

    pg_vec length = v_zero(), squares = v_zero(), moved = v_zero();
    PG_EACH(n, {
        pg_vec step = v_sub(V_GET(target), V_GET(here->x));
        moved = v_either(moved, v_differ(V_GET(target), V_GET(z)));
        V_PUT(search->direction, step);
        length = v_max(v_abs(step), length);
        squares = v_fma(step, step, squares);
    });
    /* On a tilted set, the rounding of the largest entries reaches every variable. */
    double rounding = PG_EPSILON * (here->x_norm + 0.5 * beta * here->g_norm) + set->error;
    rounding = set->separable ? 0 : pg_min(rounding, PG_LOCAL * pg_length_scale(problem, here));
    search->aim =
        (pg_aim){target, beta, v_largest(length), v_sum(squares), v_largest(length) <= rounding};
    search->interior = !v_bits(moved) && !search->aim.is_rounding;
    return PG_OK;
}

/* Fills in what is known before evaluating. Returns the sum of |g_i x_i|, to which the effect on f
 * of rounding x is proportional. */
static double survey(const pg_search *search, const double *to, double model_slope, pg_move *move) {
    const pg_point *here = search->here;
    const pg_set *set = search->problem->set;
    pg_vec length = v_zero(), squares = v_zero(), slope = v_zero(), leverage = v_zero();
    PG_EACH(set->n, {
        pg_vec x = V_GET(here->x), g = V_GET(here->g), step = v_sub(V_GET(to), x);
        length = v_max(v_abs(step), length);
        squares = v_fma(step, step, squares);
        slope = v_fma(g, step, slope);
        leverage = v_add(v_abs(v_mul(g, x)), leverage);
    });
    double charge = pg_penalty_change(search->problem, here->x, to);
    *move = (pg_move){
        v_largest(length), v_sum(squares), v_sum(slope) + charge, NAN, NAN, false, charge};
    double total = v_sum(leverage) + here->penalty;
    /* Points meet a tilted constraint only to rounding, and the gradient's normal part turns that
     * into a slope which swamps the true one near a solution. So does a sharp residual with the
     * rounding of x itself. */
    if (!set->separable || search->problem->objective->by_residual) {
        double noise =
            SLOPE_ROUNDINGS * PG_EPSILON * (total + here->g_norm * (here->x_norm + move->length)) +
            PG_ERROR_MARGIN * here->g_norm * set->error;
        if (fabs(move->slope - model_slope) <= noise * (1 + PER_VARIABLE * (double)set->n))
            move->slope = model_slope;
    }
    return total;
}

/* Completes the move. A step that changes the gradient by y is a share sum |s y| / sum |x y| of x,
 * in any units; if that is small, `*terms` is the curvature times x squared, and otherwise NaN. */
static pg_reason evaluate_move(pg_search *search, pg_point *point, double ceiling, pg_move *move,
                               double *terms) {
    const pg_problem *problem = search->problem;
    const pg_point *here = search->here;
    bool exact_iterates = search->options->method != PG_DEFAULT_METHOD;
    PG_TRY(
        pg_evaluate(problem, point, ceiling, exact_iterates ? PG_CAREFUL : PG_QUICK_WHERE_STEEP));
    move->change = point->f - here->f + move->charge;
    *terms = NAN;
    if (!isfinite(point->f) || isnan(point->g_norm))
        return PG_OK;
    pg_vec bend = v_zero(), noise = v_zero(), by_step = v_zero(), by_x = v_zero();
    PG_EACH(problem->n, {
        pg_vec g = V_GET(here->g), x = V_GET(here->x);
        pg_vec step = v_sub(V_GET(point->x), x), y = v_sub(V_GET(point->g), g);
        pg_vec error = v_mul(v_splat(PG_EPSILON), v_abs(g));
        if (problem->differenced)
            error = v_add(error, v_add(V_GET(here->error), V_GET(point->error)));
        bend = v_fma(step, y, bend);
        noise = v_fma(v_abs(step), error, noise);
        by_step = v_add(v_abs(v_mul(step, y)), by_step);
        by_x = v_add(v_abs(v_mul(x, y)), by_x);
    });
    double placement = problem->objective->by_residual ? PG_EPSILON * v_sum(by_x) : 0;
    move->bend = fabs(v_sum(bend)) > v_sum(noise) + placement ? v_sum(bend) : 0;
    double share = v_sum(by_step) / v_sum(by_x);
    if (move->bend == 0 && move->length <= PG_LOCAL * pg_length_scale(problem, here))
        *terms = 0;
    else if (share <= PG_LOCAL)
        *terms = v_sum(by_x) / pg_max(share, PG_EPSILON);
    return PG_OK;
}

pg_reason pg_visit_target(pg_search *search, pg_point *point, pg_move *move) {
    double terms;
    pg_copy(search->problem->n, search->target, point->x);
    survey(search, point->x, pg_aim_slope(search), move);
    PG_TRY(evaluate_move(search, point, INFINITY, move, &terms));
    move->resolved = fabs(move->change) > PG_FEW_ROUNDINGS * PG_EPSILON * fabs(search->here->f);
    return PG_OK;
}

static double cancellation(const pg_search *search, double terms) {
    return TERM_ROUNDINGS * PG_EPSILON * search->root_n * terms;
}

static void learn_noise(pg_search *search, const pg_move *move, double terms) {
    double change = fabs(move->change);
    bool is_short = move->length <= SHORT_STEP * pg_length_scale(search->problem, search->here);
    double tiny =
        pg_max(cancellation(search, terms), (is_short ? SHORT_NOISE : LONG_NOISE) *
                                                pg_value_range(search->problem, search->here));
    if (change <= tiny && change > UNEXPLAINED * (fabs(move->slope) + fabs(move->bend)))
        search->seen_noise = pg_max(search->seen_noise, change);
    search->terms = isnan(terms) ? 0 : pg_max(search->terms, terms);
}

/* How much of a change in f may be rounding. Over a short step that covers cancellation too. */
static double value_noise(const pg_search *search, double leverage, bool local) {
    const pg_point *here = search->here;
    const pg_set *set = search->problem->set;
    double noise = PG_EPSILON * (PG_FEW_ROUNDINGS * fabs(here->f) + LEVERAGE_ROUNDINGS * leverage) +
                   PG_ERROR_MARGIN * here->g_norm * set->error * search->root_n;
    if (search->problem->differenced)
        noise = pg_max(noise, SEEN_MARGIN * pg_value_rounding(search->problem, here));
    if (!local)
        return noise +
               SEEN_MARGIN * pg_min(search->seen_noise,
                                    LONG_NOISE * pg_value_range(search->problem, search->here));
    double terms =
        pg_min(search->terms, MOST_CANCELLATION * pg_value_range(search->problem, search->here));
    return LOCAL_MARGIN * noise + SEEN_MARGIN * search->seen_noise + cancellation(search, terms);
}

static bool gradient_is_contradicted(pg_search *search, const pg_move *move) {
    double rate = move->change / -move->slope;
    bool still_falling = move->bend < -0.5 * move->slope;
    bool steady = fabs(rate - search->contradiction_rate) <= STEADY * rate;
    search->contradictions =
        move->resolved && still_falling && steady ? search->contradictions + 1 : 0;
    search->contradiction_rate = rate;
    return search->contradictions >= CONTRADICTIONS;
}

pg_reason pg_try(pg_search *search, double slope, double bend, bool *accepted) {
    const pg_problem *problem = search->problem;
    pg_move *move = &search->move;
    double leverage = survey(search, search->trial.x, slope + search->lift, move), terms;
    bool trusted = pg_gradient_has_errors(problem) && !isnan(bend);
    if (trusted)
        move->slope = slope;
    double promised = move->slope - (trusted ? 0 : search->lift) + 0.5 * pg_min(bend, 0);
    *accepted = false;
    if (move->length == 0)
        return search->non_finite_trials ? PG_DOMAIN_EDGE : PG_NO_PROGRESS;
    if (!(promised < 0))
        return PG_OK;

    bool is_short = move->length <= PG_LOCAL * pg_length_scale(problem, search->here);
    double ceiling = search->here->f + value_noise(search, leverage, is_short) - move->charge;
    if (is_short)
        ceiling +=
            SHORT_NOISE * pg_value_range(search->problem, search->here) *
            (fabs(move->slope) < SHORT_NOISE * pg_value_range(search->problem, search->here));
    PG_TRY(evaluate_move(search, &search->trial, ceiling, move, &terms));
    if (!isfinite(move->change))
        return ++search->non_finite_trials < MOST_NON_FINITE_TRIALS ? PG_OK : PG_DOMAIN_EDGE;

    learn_noise(search, move, terms);
    double noise = value_noise(search, leverage, !isnan(terms));
    move->resolved = fabs(move->change) > noise;
    double by_slopes = move->slope + 0.5 * (trusted ? bend : move->bend);
    double demanded = search->options->delta * promised;
    *accepted = !isnan(move->bend) &&
                (move->resolved ? move->change <= demanded
                                : by_slopes <= demanded &&
                                      pg_total(&search->trial) <= search->lowest + 2 * noise);
    if (*accepted)
        return PG_OK;
    if (move->change < 0)
        pg_keep_if_best(search, &search->trial);
    return gradient_is_contradicted(search, move) ? PG_WRONG_GRADIENT : PG_OK;
}

pg_reason pg_try_target(pg_search *search, bool *accepted) {
    pg_copy(search->problem->n, search->target, search->trial.x);
    return pg_try(search, pg_aim_slope(search), NAN, accepted);
}

double pg_interpolate(const pg_move *move) {
    if (!isfinite(move->change))
        return move->slope < 0 ? BLIND_FRACTION : 0.5;
    double by_value = 0.5 * move->slope / (move->slope - move->change);
    double by_slope = -move->slope / move->bend;
    if (!(by_slope > 0))
        return move->resolved ? pg_clamp(by_value, LEAST_FRACTION, 0.5) : 0.5;
    /* When the two parabolas agree, f is close to one of them all the way down. */
    bool telling =
        move->resolved || (move->change > SAME_PARABOLA * move->bend && move->change < move->bend);
    if (!telling || fabs(by_value - by_slope) <= SAME_PARABOLA * by_slope)
        return pg_min(by_slope, 0.5);
    double end_slope = move->slope + move->bend, mix = move->slope + end_slope - 3 * move->change;
    double root = sqrt(mix * mix - move->slope * end_slope);
    double cubic = 1 - (end_slope + root - mix) / (move->bend + 2 * root);
    return pg_clamp(cubic > 0 ? pg_min(cubic, 0.5 * (cubic + by_value)) : by_value, LEAST_FRACTION,
                    0.5);
}

void pg_accept(pg_search *search, pg_step *step) {
    if (search->move.change > 0)
        pg_keep_if_best(search, search->here);
    search->lowest = pg_min(search->lowest, pg_total(&search->trial));
    *step = (pg_step){&search->trial, search->move,    search->alpha,
                      search->beta,   search->on_wall, search->alpha};
}
