/* Strategy (b): halve beta, projecting again each time, until Armijo's test passes. */
#include "steps/rule.h"

static pg_reason step(pg_solver *s) {
    PG_TRY(pg_backtrack_on_arc(s, 0.5));
    pg_accept(s, 1);
    return PG_OK;
}

const pg_rule pg_projection_arc = {pg_given_beta, step, true};
