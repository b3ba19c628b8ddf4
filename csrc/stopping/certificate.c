#include "stopping/certificate.h"

/* When nothing more can be gained, the step may be this many tol, and its uncertainty this many.
 * The step is one sample of the gradient's noise, so it keeps more of the promised 100 in hand. */
#define SETTLED_STEP 10
#define SETTLED_UNCERTAINTY 50

/* The blur of differences was measured rather than expected, so it needs only this margin. */
#define MEASURED_BLUR 2

/* A variable that rounding keeps from its own tolerance is held to this share of the size that the
 * others lend it. Differences get none, since a true gradient would do better. */
#define LENT_SHARE 0.1

/* A method that only tends to zero is there at tol times this share of the size that the variable
 * is lent, or where Newton's step falls short of zero, of its largest.
 */
#define SHRUNK 1e-4

/* A step longer than this share of x is not covered by the probes that measured it. */
#define BEYOND_PROBES 1e-7

/* A variable's size in lengths of the probe that first drew a response: from a true gradient, and
 * from values, which respond only to the square of the length. */
#define PROBES_PER_SIZE 1e6
#define SAMPLES_PER_SIZE 1e2

bool pg_step_is_within_tol(const pg_certificate *certificate, const double *step, double blur,
                           const double *blurred) {
    const pg_set *set = certificate->problem->set;
    pg_vec failed = v_zero(), share = v_splat(blur / SETTLED_UNCERTAINTY);
    PG_EACH(set->n, {
        pg_vec x = V_GET(certificate->here->x), doubt = share;
        if (blurred)
            doubt = v_mul(V_GET(blurred), share);
        else if (set->lower)
            doubt =
                v_keep(v_both(v_less(V_GET(set->lower), x), v_less(x, V_GET(set->upper))), share);
        pg_vec error = v_add(v_abs(V_GET(step)), doubt);
        failed = v_either(failed, v_less(v_mul(v_splat(certificate->tol), v_abs(x)), error));
    });
    return !v_bits(failed);
}

bool pg_exact_fit_passes(const pg_certificate *certificate, const double *step, bool stalled) {
    const pg_point *here = certificate->here;
    pg_vec failed = v_zero(), tol = v_splat(certificate->tol);
    pg_vec nothing = v_splat(certificate->tol * SHRUNK * here->x_norm);
    PG_EACH(certificate->problem->n, {
        pg_vec size = v_abs(V_GET(here->x)), length = v_abs(V_GET(step));
        pg_vec doubt = stalled ? length : v_add(size, length);
        failed = v_either(failed, v_both(v_less(v_mul(tol, size), length), v_less(nothing, doubt)));
    });
    return !v_bits(failed) && pg_fits_exactly(certificate->problem, here->x);
}

bool pg_blur_matters(const pg_certificate *certificate, const pg_estimate *estimate) {
    const pg_point *here = certificate->here;
    for (int64_t i = 0; i < certificate->problem->n; i++)
        if (estimate->blur[i] > certificate->tol * pg_max(fabs(here->x[i]), SHRUNK * here->x_norm))
            return true;
    return false;
}

static bool is_near_zero(const pg_certificate *certificate, const pg_estimate *estimate,
                         int64_t i) {
    return fabs(certificate->here->x[i]) <=
           PG_STEPS_TO_ZERO *
               (fabs(estimate->step[i]) + pg_max(estimate->uncertainty[i], estimate->blur[i]));
}

/* The largest variable that is clear of zero, after scaling by the root of the diagonal; NaN if
 * there is none. */
static double scaled_size(const pg_certificate *certificate, const pg_estimate *estimate) {
    double size = NAN;
    for (int64_t i = 0; i < certificate->problem->n; i++)
        if (!is_near_zero(certificate, estimate, i))
            size = pg_max(size, estimate->root[i] * fabs(certificate->here->x[i]));
    return size;
}

/* The size at which a variable would matter to f as much as the others do. It has no curvature to
 * go by at the minimum of x^4, so it is never more than x is or the variable has been. */
static double lent_size(const pg_certificate *certificate, const pg_estimate *estimate,
                        double scaled, int64_t i) {
    double ceiling = pg_max(certificate->here->x_norm, certificate->reach[i]);
    ceiling = ceiling > 0 ? ceiling : certificate->problem->unit;
    return isnan(scaled) ? SHRUNK * certificate->reach[i]
                         : pg_min(scaled / estimate->root[i], ceiling);
}

/* The size of a variable at zero when there are no others: the length that its probes needed. */
static double probed_size(const pg_certificate *certificate, const pg_estimate *estimate,
                          int64_t i) {
    double length = estimate->resolution[i];
    return certificate->problem->differenced
               ? SAMPLES_PER_SIZE * length
               : pg_min(PROBES_PER_SIZE * length, lent_size(certificate, estimate, INFINITY, i));
}

static bool step_is_rounding(const pg_certificate *certificate, const pg_estimate *estimate,
                             bool stalled, int64_t i) {
    double step = fabs(estimate->step[i]);
    if (certificate->problem->differenced)
        return step <= MEASURED_BLUR * estimate->blur[i] * (stalled ? PG_ROUNDING : 1);
    return step <= (stalled ? PG_STALLED_ROUNDING : PG_ROUNDING) * estimate->blur[i];
}

static bool has_vanished(const pg_certificate *certificate, const pg_estimate *estimate,
                         double scaled, int64_t i) {
    double x = certificate->here->x[i], step = estimate->step[i], reach = certificate->reach[i];
    bool lands_on_zero = fabs(x + step) <= SHRUNK * fabs(x) + estimate->blur[i];
    double size = lands_on_zero ? lent_size(certificate, estimate, scaled, i) : reach;
    return x != 0 && step / x <= -1.0 / PG_STEPS_TO_ZERO &&
           fabs(x) + fabs(step) <= certificate->tol * SHRUNK * size;
}

static bool variable_passes(const pg_certificate *certificate, const pg_estimate *estimate,
                            bool stalled, double scaled, int64_t i) {
    double size = fabs(certificate->here->x[i]), tol = certificate->tol;
    double step = fabs(estimate->step[i]), uncertainty = estimate->uncertainty[i];
    if (step + uncertainty <= tol * size)
        return true;
    /* As on a singular face, the data's rounding cannot tell such points apart. */
    if (stalled && estimate->ill_posed && step <= PG_ROUNDING * estimate->blur[i])
        return true;
    if ((stalled || !certificate->takes_model_steps) &&
        has_vanished(certificate, estimate, scaled, i))
        return true;
    if (step_is_rounding(certificate, estimate, stalled, i)) {
        double lent = lent_size(certificate, estimate, scaled, i);
        double share = pg_gradient_has_errors(certificate->problem) ? 0 : LENT_SHARE;
        size = is_near_zero(certificate, estimate, i)
                   ? pg_max(lent, probed_size(certificate, estimate, i))
                   : pg_max(pg_min(share * lent, certificate->reach[i]), size);
    } else if (!stalled) {
        return false;
    }
    return step / SETTLED_STEP + uncertainty / SETTLED_UNCERTAINTY <= tol * size;
}

static bool needs_confirming(const pg_certificate *certificate, const pg_estimate *estimate,
                             bool stalled) {
    bool long_step = estimate->blocked || estimate->shortened;
    for (int64_t i = 0; i < certificate->problem->n && !long_step; i++)
        long_step = fabs(estimate->step[i]) > BEYOND_PROBES * fabs(certificate->here->x[i]) &&
                    !step_is_rounding(certificate, estimate, stalled, i);
    return long_step && !certificate->problem->quadratic;
}

/* On a tail or beside a pole Newton's step is short and the minimum is not near. So f must be
 * finite on the wall that ends the step, or rise again some steps further on. */
static pg_reason confirm(const pg_certificate *certificate, const pg_estimate *estimate,
                         bool *passes) {
    const pg_problem *problem = certificate->problem;
    const pg_point *here = certificate->here;
    pg_point *beyond = certificate->beyond;
    int64_t n = problem->n;
    double steps = estimate->blocked ? 1 : PG_STEPS_TO_ZERO;
    pg_add_scaled(n, here->x, steps, estimate->step, beyond->g);
    PG_TRY(pg_project(problem, beyond->g, beyond->x));
    PG_TRY(pg_evaluate(problem, beyond, INFINITY, PG_CAREFUL));
    double slope = pg_penalty_change(problem, here->x, beyond->x), bend = 0;
    for (int64_t i = 0; i < n && isfinite(beyond->f); i++) {
        slope += beyond->g[i] * (beyond->x[i] - here->x[i]);
        bend += (beyond->g[i] - here->g[i]) * (beyond->x[i] - here->x[i]);
    }
    *passes = isfinite(beyond->f) &&
              (estimate->blocked || slope >= 0 || bend >= -steps * estimate->slope);
    return PG_OK;
}

pg_reason pg_estimate_passes(const pg_certificate *certificate, const pg_estimate *estimate,
                             bool stalled, bool *passes) {
    double scaled = scaled_size(certificate, estimate);
    /* A wall a hair away can end a step along one slope, and so hide a gentler one. */
    *passes = estimate->complete && (!estimate->open_ended || (stalled && estimate->blocked));
    for (int64_t i = 0; i < certificate->problem->n && *passes; i++)
        *passes = variable_passes(certificate, estimate, stalled, scaled, i);
    return *passes && needs_confirming(certificate, estimate, stalled)
               ? confirm(certificate, estimate, passes)
               : PG_OK;
}
