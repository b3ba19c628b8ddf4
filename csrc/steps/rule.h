/* A strategy for the step sizes. The loop asks for beta, projects x - beta g into `target` and
 * tests for convergence; the rule then takes the step. */
#pragma once

#include "solver/state.h"

struct pg_rule {
    pg_reason (*choose_beta)(pg_solver *s, double *beta);
    /* Ends with pg_accept, or returns why it cannot. */
    pg_reason (*step)(pg_solver *s);
    bool monotone;
};

extern const pg_rule pg_calamai_more, pg_constant_step, pg_exogenous, pg_feasible_direction,
    pg_projection_arc;

const pg_rule *pg_rule_for(pg_method method);

/* choose_beta for rules that start from the user's number. */
pg_reason pg_given_beta(pg_solver *s, double *beta);
/* Moves to `target`, whatever f is there. */
pg_reason pg_step_to_target(pg_solver *s);
/* Applies Armijo's test to `target`. */
pg_reason pg_try_target(pg_solver *s, bool *accepted);
/* Tries P(x - beta g) for beta, factor * beta, ..., starting with `target`, until one passes. */
pg_reason pg_backtrack_on_arc(pg_solver *s, double factor);

/* g.(target - x) is at most this, by the paper's Lemma 1, and equal to it within a face. */
static inline double pg_model_slope(const pg_solver *s) {
    return -s->run.measure.step_squares / s->run.measure.beta;
}

/* On a tilted set, rounding keeps the projection from ever returning x itself. */
static inline bool pg_step_is_rounding(const pg_solver *s) {
    const pg_measure *measure = &s->run.measure;
    double rounding = pg_min(measure->step_error, PG_LOCAL * pg_length_scale(s));
    return measure->step <= (s->set->separable ? 0 : rounding);
}

/* spectral.c */
static inline bool pg_uses_spectral(const pg_solver *s) {
    return s->rule == &pg_feasible_direction && s->options->beta == 0 && !s->options->schedule;
}

double pg_spectral_beta(pg_solver *s);
/* Learns from the step just taken. */
void pg_spectral_update(pg_solver *s, bool along_gradient);
/* Changes beta if it may have caused the stall, and returns whether it did. */
bool pg_spectral_recover(pg_solver *s, pg_reason stall);
