/* Algorithm A of Bello Cruz and Lucambio Perez (2010), their strategy (c). From a feasible x:
 *
 *   1. Take any beta in [beta_min, beta_max], and project: p = P(x - beta g).
 *      If p = x then x is stationary, which the loop hears of between the two functions below.
 *   2. Find the first alpha of 1, 1/2, 1/4, ... with
 *      f(x + alpha (p - x)) <= f(x) - delta alpha g.(x - p).
 *   3. Move to x + alpha (p - x).
 *
 * The segment lies in the set, so however many trials step 2 needs, step 1 projects only once.
 *
 * With a penalty, P is its proximal map on the set, and its change over each trial is added both to
 * f and to the slope, much as in Tseng and Yun (Math. Programming 117, 2009). */
#include "searches/trial.h"

/* No halving is skipped that rounding could let pass, and none goes on below SHORTEST. An estimate
 * is met by the power nearest to it, which is at most the root of 2 times as long. */
#define BENEFIT_OF_DOUBT (1 + 1e-9)
#define SHORTEST 1e-30
#define NEAREST_POWER 1.4

static pg_reason project_once(pg_search *search, int64_t k, double spectral) {
    const pg_options *options = search->options;
    double beta = options->beta > 0 ? options->beta : spectral;
    if (options->schedule)
        PG_TRY(options->schedule(options->context, k, &beta));
    return pg_aim_at(search, pg_clamp(beta, options->beta_min, options->beta_max));
}

/* The next power of a half to try. On a quadratic one trial tells which must fail, so they are
 * skipped. The default method owes the paper no exact iterates, and skips on any objective. */
static double halving(const pg_search *search) {
    const pg_move *move = &search->move;
    double longest = 0.5, fraction = 0.5;
    if (search->problem->quadratic && move->bend > 0 && isfinite(move->change))
        longest = 2 * (1 - search->options->delta) * -move->slope / move->bend * BENEFIT_OF_DOUBT;
    else if (search->options->method == PG_DEFAULT_METHOD)
        longest = NEAREST_POWER * pg_interpolate(move);
    while (fraction > longest && fraction > SHORTEST)
        fraction *= 0.5;
    return fraction;
}

static pg_reason walk_back(pg_search *search) {
    bool accepted;
    /* The full step is p itself, since x + (p - x) can miss p by an ulp. */
    PG_TRY(pg_try_target(search, &accepted));
    while (!accepted) {
        if (!(search->move.slope < 0))
            return PG_NO_PROGRESS;
        search->alpha *= halving(search);
        pg_add_scaled(search->problem->n, search->here->x, search->alpha, search->direction,
                      search->trial.x);
        PG_TRY(pg_try(search, search->alpha * pg_aim_slope(search), NAN, &accepted));
    }
    return PG_OK;
}

const pg_strategy pg_feasible_direction = {project_once, walk_back};
