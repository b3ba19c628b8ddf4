/* What the step rules share. */
#include "steps/rule.h"

const pg_rule *pg_rule_for(pg_method method) {
    static const pg_rule *const rules[] = {[PG_DEFAULT_METHOD] = &pg_feasible_direction,
                                           [PG_FEASIBLE_DIRECTION] = &pg_feasible_direction,
                                           [PG_CONSTANT_STEP] = &pg_constant_step,
                                           [PG_PROJECTION_ARC] = &pg_projection_arc,
                                           [PG_EXOGENOUS] = &pg_exogenous,
                                           [PG_CALAMAI_MORE] = &pg_calamai_more};
    return rules[method];
}

pg_reason pg_given_beta(pg_solver *s, double *beta) {
    *beta = s->options->beta;
    return PG_OK;
}

pg_reason pg_step_to_target(pg_solver *s) {
    pg_copy(s->n, s->target, s->trial.x);
    PG_TRY(pg_visit(s, &s->trial, pg_model_slope(s), &s->run.move));
    if (!isfinite(s->trial.f))
        return PG_STEP_NOT_FINITE;
    pg_accept(s, 1);
    return PG_OK;
}

pg_reason pg_try_target(pg_solver *s, bool *accepted) {
    pg_copy(s->n, s->target, s->trial.x);
    return pg_try(s, pg_model_slope(s), accepted);
}

pg_reason pg_backtrack_on_arc(pg_solver *s, double factor) {
    pg_run *run = &s->run;
    for (;;) {
        bool accepted;
        PG_TRY(pg_try_target(s, &accepted));
        if (accepted)
            return PG_OK;
        run->beta *= factor;
        PG_TRY(pg_project_gradient(s, run->beta));
        if ((!s->set->separable && pg_step_is_rounding(s)) || run->beta < DBL_MIN)
            return PG_NO_PROGRESS;
    }
}
