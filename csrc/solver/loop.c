/* The one loop: every method is a step rule in it. */
#include "face/faces.h"
#include "solver/state.h"
#include "steps/rule.h"

enum { MOST_RETRIES = 3 };

static pg_reason gradient_step(pg_solver *s) {
    pg_run *run = &s->run;
    PG_TRY(s->rule->choose_beta(s, &run->beta));
    PG_TRY(pg_project_gradient(s, run->beta));
    PG_TRY(pg_test(s));
    bool stuck = pg_step_is_rounding(s);
    /* Steps too short to show curvature would never let the test pass. */
    bool blind = pg_uses_spectral(s) && !run->curvature.local && run->retries == 0 &&
                 run->measure.step < 1e-12 * s->here.x_norm;
    if (stuck || blind)
        return PG_NO_PROGRESS;
    if (run->nit >= s->options->maxiter)
        return PG_MAX_ITER;
    pg_begin_search(s);
    return s->rule->step(s);
}

/* A stall may be a solution, or only the fault of the spectral beta. */
static pg_reason resolve_stall(pg_solver *s, pg_reason stall, bool beta_is_suspect) {
    pg_reason reason = pg_confirm(s, stall);
    if (reason == PG_NOISY_DIFFERENCES)
        reason = pg_widen_differences(s);
    if (!pg_is_stall(reason) || !beta_is_suspect || s->run.retries >= MOST_RETRIES ||
        !pg_spectral_recover(s, stall))
        return reason;
    s->run.retries++;
    return PG_RETRY;
}

static pg_reason observe(pg_solver *s, double residual, pg_step_kind kind) {
    const pg_run *run = &s->run;
    pg_iteration iteration = {
        run->nit, s->here.x,  pg_exact_value(s->objective, s->here.x, s->here.f),
        residual, run->alpha, run->beta,
        kind};
    return s->options->observe(s->options->context, &iteration);
}

static pg_reason iteration(pg_solver *s) {
    pg_run *run = &s->run;
    pg_reason reason = s->faces ? pg_face_step(s) : PG_DECLINED;
    bool along_gradient = reason == PG_DECLINED;
    if (along_gradient)
        reason = gradient_step(s);
    if (reason != PG_OK)
        return pg_is_stall(reason) ? resolve_stall(s, reason, along_gradient) : reason;

    run->nit++;
    if (run->last_move.resolved)
        run->retries = 0;
    if (pg_uses_spectral(s))
        pg_spectral_update(s, along_gradient);
    if (s->faces)
        pg_faces_learn(s, along_gradient);
    if (s->options->observe)
        PG_TRY(observe(s, run->residual, along_gradient ? PG_STEP_GRADIENT : PG_STEP_NEWTON));

    reason = pg_review_progress(s);
    if (reason != PG_NO_PROGRESS)
        return reason;
    if (!along_gradient) {
        pg_faces_demand_gradient_step(
            s->faces); /* only that can show that no progress is possible */
        return PG_OK;
    }
    /* Without a line search, long steps that set no record are the method's own doing. */
    bool wandering = !s->rule->monotone && run->last_move.length > 1e-10 * pg_length_scale(s);
    return wandering ? PG_OK : resolve_stall(s, reason, false);
}

pg_reason pg_iterate(pg_solver *s) {
    for (;;) {
        pg_reason reason = iteration(s);
        if (reason == PG_CONVERGED)
            return pg_check_success_for_runaway(s);
        if (reason != PG_OK && reason != PG_RETRY)
            return reason;
    }
}
