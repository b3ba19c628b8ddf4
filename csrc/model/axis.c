#include "model/axis.h"

#include "kernels/sweep.h"

/* The squared error in conjugacy from the terms beyond the quadratic, with a margin: for a probe on
 * one side, and on both. */
#define TRUNCATION 1e-11
#define CENTRAL_TRUNCATION 1e-21

/* In multiples of the rounding in a slope: a coupling that is surely there. */
#define CLEAR_COUPLING 1e2

double pg_slope_noise(const pg_probe *probe, const double *step) {
    int64_t n = probe->problem->n;
    return PG_EPSILON * pg_dot_magnitude(n, step, probe->terms) +
           pg_dot_magnitude(n, step, probe->error);
}

double pg_slope_error(const pg_probe *probe, const double *step) {
    return pg_product_norm(probe->problem->n, step, probe->error);
}

double pg_axis_noise(const pg_probe *probe, const pg_axis *axis) {
    double seen = axis->scatter + pg_slope_error(probe, axis->step) +
                  PG_EPSILON * pg_dot_magnitude(probe->problem->n, probe->here->g, axis->step);
    return pg_min(pg_slope_noise(probe, axis->step), seen);
}

double pg_axis_grain(const pg_probe *probe, const pg_axis *axis) {
    return PG_EPSILON * pg_dot_magnitude(probe->problem->n, axis->image, probe->here->x);
}

double pg_clear_coupling(const pg_probe *probe, const pg_axis *axis, const pg_axis *other) {
    return sqrt(PG_DOUBTFUL * axis->girth) * sqrt(other->girth) +
           CLEAR_COUPLING * pg_slope_noise(probe, axis->step);
}

static double girth_of(const pg_axes *axes, const double *step) {
    double root = pg_product_norm(axes->n, step, axes->edge_root);
    return root * root;
}

void pg_axis_stretch(const pg_axes *axes, pg_axis *axis, double factor) {
    pg_scale(axes->n, factor, axis->step, axis->step);
    pg_scale(axes->n, factor, axis->image, axis->image);
    axis->curvature *= factor * factor;
    axis->girth *= factor * factor;
    axis->leak *= factor * factor;
    axis->correction *= factor;
    axis->slope_error *= factor;
}

static void combine_all_but_images(const pg_axes *axes, pg_axis *axis, double factor,
                                   const pg_axis *other) {
    pg_add_scaled(axes->n, axis->step, factor, other->step, axis->step);
    axis->correction += factor * other->correction;
    double added = factor * other->slope_error; /* none with exact gradients, and hypot is dear */
    axis->slope_error = added == 0 ? fabs(axis->slope_error) : hypot(axis->slope_error, added);
}

void pg_axis_combine(const pg_axes *axes, pg_axis *axis, double factor, const pg_axis *other) {
    combine_all_but_images(axes, axis, factor, other);
    pg_add_scaled(axes->n, axis->image, factor, other->image, axis->image);
}

pg_reason pg_probe_both_sides(pg_axes *axes, pg_probe *probe, pg_axis *axis, double length,
                              bool *measured) {
    int sides = 0;
    for (double sign = -1; sign <= 1; sign += 2) {
        double change = NAN, *image = sides == 0 ? axis->image : axes->other;
        if (pg_probe_room(probe, axis->step, sign) >= length)
            PG_TRY(pg_probe_image(probe, axis->step, sign * length, image, &change));
        sides += isfinite(change) != 0;
    }
    if (sides == 2)
        PG_EACH(axes->n, V_PUT(axis->image, v_mul(v_splat(0.5),
                                                  v_add(V_GET(axis->image), V_GET(axes->other)))););
    *measured = sides > 0;
    return PG_OK;
}

/* The first axis from `other` on that a conjugation uses, or NULL. */
static const pg_axis *next_curved(const pg_axes *axes, const pg_axis *other, bool two_sided) {
    for (; other < axes->axes + axes->count; other++)
        if (!other->flat && (other->two_sided || !two_sided))
            return other;
    return NULL;
}

double pg_conjugate_ahead(const pg_axes *axes, double *step) {
    const pg_axis *other = next_curved(axes, axes->axes, true), *next;
    double removed = 0, coupling = other ? pg_dot(axes->n, step, other->image) : 0;
    for (; other; other = next) {
        double share = coupling / other->curvature;
        next = next_curved(axes, other + 1, true);
        coupling = pg_add_scaled_then_dot(axes->n, step, -share, other->step,
                                          (next ? next : other)->image);
        removed += share * other->curvature * share * copysign(1, other->curvature);
    }
    return removed;
}

double pg_conjugate_behind(const pg_axes *axes, pg_axis *axis) {
    const pg_axis *other = next_curved(axes, axes->axes, false), *next;
    double removed = 0, coupling = pg_dot(axes->n, (other ? other : axis)->step, axis->image);
    for (; other; other = next) {
        double share = coupling / other->curvature;
        next = next_curved(axes, other + 1, false);
        combine_all_but_images(axes, axis, -share, other);
        coupling = pg_add_scaled_then_dot(axes->n, axis->image, -share, other->image,
                                          (next ? next : axis)->step);
        removed += share * other->curvature * share;
    }
    axis->curvature = coupling;
    return removed;
}

double pg_longest_stretch(const pg_probe *probe, const double *step, double share) {
    double size = pg_max(pg_size_of(probe->problem, probe->here->x_norm), probe->problem->unit);
    return share * size / pg_norm_max(probe->problem->n, step);
}

double pg_choose_side(const pg_probe *probe, const double *step) {
    double downhill = pg_dot(probe->problem->n, probe->gradient, step) > 0 ? -1 : 1;
    double ahead = pg_probe_room(probe, step, downhill);
    if (ahead >= 1)
        return downhill;
    double behind = pg_probe_room(probe, step, -downhill);
    return ahead >= behind ? downhill * ahead : -downhill * pg_min(behind, 1);
}

double pg_noise_leak(const pg_axes *axes, const pg_probe *probe, const pg_axis *axis) {
    double leak = 0;
    for (const pg_axis *other = axes->axes; other < axis; other++) {
        double error = probe->problem->differenced ? pg_slope_error(probe, other->step)
                                                   : PG_SURE * pg_axis_noise(probe, other);
        error += pg_axis_grain(probe, other);
        leak += other->flat ? 0 : error / fabs(other->curvature) * error;
    }
    return leak;
}

double pg_axis_leak(const pg_axes *axes, const pg_probe *probe, const pg_axis *axis) {
    return pg_noise_leak(axes, probe, axis) +
           (axis->two_sided ? CENTRAL_TRUNCATION : TRUNCATION) * axis->girth;
}

void pg_record_edge(pg_axes *axes, int64_t variable, pg_axis *axis, double removed) {
    double whole = axis->girth + fabs(removed) + fabs(axis->curvature);
    axes->edge_root[variable] = sqrt(whole) / fabs(axis->step[variable]);
    axis->girth = girth_of(axes, axis->step);
}
