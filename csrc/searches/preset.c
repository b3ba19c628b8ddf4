/* The paper's strategies that make no search: (a), with the same beta at every iteration, and (d),
 * with lengths fixed in advance (Alber, Iusem and Solodov, Math. Programming 81, 1998). */
#include "searches/trial.h"

static pg_reason aim_constant(pg_search *search, int64_t k, double spectral) {
    (void)k;
    (void)spectral;
    return pg_aim_at(search, search->options->beta);
}

static pg_reason aim_exogenous(pg_search *search, int64_t k, double spectral) {
    (void)spectral;
    const pg_options *options = search->options;
    double length = 1 / (double)(k + 1), norm = pg_norm(search->problem->n, search->here->g);
    if (options->schedule)
        PG_TRY(options->schedule(options->context, k, &length));
    return pg_aim_at(search, norm > 0 ? pg_clamp(length / norm, DBL_MIN, DBL_MAX) : 1);
}

static pg_reason step_to_target(pg_search *search) {
    PG_TRY(pg_visit_target(search, &search->trial, &search->move));
    return isfinite(search->trial.f) ? PG_OK : PG_STEP_NOT_FINITE;
}

const pg_strategy pg_constant_step = {aim_constant, step_to_target};
const pg_strategy pg_exogenous = {aim_exogenous, step_to_target};
