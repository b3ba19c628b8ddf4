/* Strategy (d): steps of a length fixed in advance, along the normalised gradient. */
#include "steps/rule.h"

static pg_reason choose_beta(pg_solver *s, double *beta) {
    const pg_options *options = s->options;
    double length = 1 / (double)(s->run.nit + 1), norm = pg_norm(s->n, s->here.g);
    if (options->schedule)
        PG_TRY(options->schedule(options->context, s->run.nit, &length));
    *beta = norm > 0 ? pg_clamp(length / norm, DBL_MIN, DBL_MAX) : 1;
    return PG_OK;
}

const pg_rule pg_exogenous = {choose_beta, pg_step_to_target, false};
