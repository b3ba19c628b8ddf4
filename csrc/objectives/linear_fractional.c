/* (a.x + alpha) / (b.x + beta) where the denominator is positive, and NaN elsewhere. */
#include "objectives/objective.h"

enum { A, ALPHA, B, BETA };

static const pg_kind kind = {
    .name = "linear_fractional",
    .fields = {[A] = PG_REALS_FIELD("a", pg_n_entries, PG_PER_PROBLEM),
               [ALPHA] = PG_REALS_FIELD("alpha", pg_one_entry, PG_PER_PROBLEM),
               [B] = PG_REALS_FIELD("b", pg_n_entries, PG_PER_PROBLEM),
               [BETA] = PG_REALS_FIELD("beta", pg_one_entry, PG_PER_PROBLEM)},
};

typedef struct {
    pg_objective objective;
    const double *a, *b;
    double alpha, beta;
} linear_fractional;

static pg_reason load(pg_objective *objective, int64_t row) {
    linear_fractional *self = (linear_fractional *)objective;
    const pg_spec *spec = objective->spec;
    self->a = pg_row(spec, A, row);
    self->b = pg_row(spec, B, row);
    self->alpha = *pg_row(spec, ALPHA, row);
    self->beta = *pg_row(spec, BETA, row);
    objective->domain = (pg_domain){self->b, self->beta, false, PG_BAD_DENOMINATOR};
    return !pg_all_finite(spec->n, self->a)   ? PG_BAD_A_VECTOR
           : !isfinite(self->alpha)           ? PG_BAD_ALPHA
           : !pg_all_finite(spec->n, self->b) ? PG_BAD_B
           : !isfinite(self->beta)            ? PG_BAD_BETA
                                              : PG_OK;
}

static pg_reason evaluate(pg_objective *objective, const double *x, double *value,
                          double *gradient) {
    linear_fractional *self = (linear_fractional *)objective;
    int64_t n = objective->n;
    double denominator = pg_dot(n, self->b, x) + self->beta;
    if (!(denominator > 0))
        denominator = NAN;
    *value = (pg_dot(n, self->a, x) + self->alpha) / denominator;
    pg_add_scaled(n, self->a, -*value, self->b, gradient);
    pg_scale(n, 1 / denominator, gradient, gradient);
    return PG_OK;
}

const pg_objective_type pg_linear_fractional = {
    .kind = &kind, .size = sizeof(linear_fractional), .load = load, .evaluate = evaluate};
