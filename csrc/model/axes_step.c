/* Scaled by their curvatures the axes are orthonormal, so the model's minimum within the walls is
 * the nearest point there to its free minimum. */
#include "model/axes_step.h"

#include "model/axis.h"

/* Shares of an axis's girth: the stiffness lent to a level axis, so that it gives way readily but
 * not for nothing, and the negative curvature that is worth following. */
#define LENT_STIFFNESS 1e-8
#define SADDLE 1e-8

/* A factor resolves curvatures far below the first, and a level axis must be this much softer. */
#define SOFTER 1e-2

/* Along one axis, a general f's model is followed for at most this many times the size of x. */
#define TRUSTED_REACH 4

/* A direction counts as level only if all that it could hide is this small beside
 * what the others change f by: it is then singular for all that float64 can tell. */
#define LEVEL 1e-9

/* A sum that exceeds its limit by less than this share of its terms has not crossed it. */
#define CROSSING 1e-13

/* A step that walls have shaped is on a bound within this share of its terms. */
#define LANDING (10 * CROSSING)

/* A saddle is left uphill if the way down has less than this share of the room. */
#define HEMMED_IN 1e-3

/* A hidden change could explain f at this share of it, unless f is within LOST_VALUE times its
 * noise. */
#define EXPLAINING 1e-3
#define LOST_VALUE 100

/* The share of its step to which values place the minimum along a narrow axis. */
#define NARROW_PLACEMENT 0.01

/* In multiples of their rounding: the slopes across a valley, at its floor. */
#define ON_THE_FLOOR 16

typedef struct {
    pg_axes_solver *solver;
    const pg_axes *axes;
    const pg_probe *probe;
    const bool *kept;
    double *step;
    bool blocked;
} bounded_step;

void pg_axes_solver_create(pg_axes_solver *solver, const pg_axes *axes, pg_arena *arena) {
    pg_nearest_create(&solver->nearest, axes->capacity, arena);
    double **vectors[] = {&solver->coordinates, &solver->lengths};
    pg_vectors(arena, axes->capacity, vectors, PG_COUNT(vectors));
    solver->terms = pg_doubles(arena, axes->n);
}

/* How many steps along an axis change some variable by its own size. */
static double steps_per_size(const pg_axes *axes, const pg_probe *probe, const pg_axis *axis) {
    const double *x = probe->here->x;
    pg_vec most = v_zero(), largest = v_splat(pg_max(probe->here->x_norm, probe->problem->unit));
    PG_EACH(axes->n, {
        pg_vec probed = v_min(v_mul(V_GET(probe->span), v_splat(1 / PG_PROBE)), largest);
        most = v_max(v_div(v_abs(V_GET(axis->step)), v_max(v_abs(V_GET(x)), probed)), most);
    });
    return 1 / v_largest(most);
}

static void expand(const bounded_step *self, const double *coordinates) {
    int64_t n = self->axes->n;
    double *terms = self->solver->terms;
    pg_fill(n, 0, self->step);
    for (int64_t j = 0; j < self->axes->count; j++) {
        pg_vec steps = v_splat(coordinates[j] * self->solver->lengths[j]);
        const double *axis = self->axes->axes[j].step;
        PG_EACH(n, {
            pg_vec part = v_mul(steps, V_GET(axis));
            V_PUT(self->step, v_add(V_GET(self->step), part));
            V_PUT(terms, v_max(V_GET(terms), v_abs(part)));
        });
    }
}

/* The wall that the step overruns by the largest share of its terms. */
static double find_violation(void *context, const double *coordinates, double *normal) {
    bounded_step *self = context;
    const pg_walls *walls = &self->probe->face->walls;
    const double *x = self->probe->here->x, *step = self->step, *terms = self->solver->terms;
    double worst = CROSSING, excess = 0, sign = 1;
    pg_wall wall = {.length = 1, .normal = &sign};
    if (pg_work(self->probe->problem, (double)(self->axes->count * self->axes->n)) != PG_OK)
        return NAN;
    expand(self, coordinates);
    for (int64_t i = 0; i < self->axes->n && walls->known; i++) {
        double beyond = fabs(step[i]) - fabs((step[i] < 0 ? walls->lower : walls->upper)[i] - x[i]);
        if (beyond > worst * terms[i] && beyond > PG_EPSILON * self->probe->span[i]) {
            worst = beyond / terms[i];
            excess = beyond;
            wall.start = i;
            sign = copysign(1, step[i]);
        }
    }
    for (int64_t row = 0; row < walls->count; row++) {
        const pg_wall *other = &walls->rows[row];
        if (self->kept[row])
            continue;
        double size = pg_dot_magnitude(other->length, other->normal, terms + other->start);
        double beyond =
            pg_dot(other->length, other->normal, step + other->start) - pg_max(other->slack, 0);
        if (beyond > worst * size && beyond > PG_EPSILON * other->contact) {
            worst = beyond / size;
            excess = beyond;
            wall = *other;
        }
    }
    for (int64_t j = 0; j < self->axes->count && excess > 0; j++)
        normal[j] = self->solver->lengths[j] *
                    pg_dot(wall.length, wall.normal, self->axes->axes[j].step + wall.start);
    self->blocked |= excess > 0;
    return excess;
}

/* A variable that the step brings to a bound lands on it exactly. */
static void land_on_bounds(const bounded_step *self) {
    const pg_walls *walls = &self->probe->face->walls;
    const double *x = self->probe->here->x;
    for (int64_t i = 0; i < self->axes->n && walls->known; i++) {
        double rounding = self->blocked ? LANDING * self->solver->terms[i] : 0;
        double down = walls->lower[i] - x[i], up = walls->upper[i] - x[i];
        self->step[i] = self->step[i] <= down + rounding ? down
                        : self->step[i] >= up - rounding ? up
                                                         : self->step[i];
    }
}

/* Errors add in squares, which are kept in range by counting each variable in its own span. */
static void add_square(const pg_probe *probe, double steps, const pg_axis *axis, double *squares) {
    PG_EACH(probe->problem->n, {
        pg_vec part = v_mul(v_splat(steps), v_div(V_GET(axis->step), V_GET(probe->span)));
        V_PUT(squares, v_fma(part, part, V_GET(squares)));
    });
}

static void take_roots(const pg_probe *probe, double *squares) {
    PG_EACH(probe->problem->n, V_PUT(squares, v_mul(v_sqrt(V_GET(squares)), V_GET(probe->span))););
}

static double slope_of(const pg_probe *probe, const pg_axis *axis) {
    return pg_dot(probe->problem->n, probe->gradient, axis->step) + axis->correction;
}

static double error_of(const pg_probe *probe, const pg_axis *axis) {
    return probe->problem->differenced ? axis->slope_error : pg_slope_error(probe, axis->step);
}

/* Noise that probes have shown is certain to be there, though it may leave a short step by chance.
 * Without known walls they show the projection's too, which is counted already. */
static double shown_noise(const pg_probe *probe, const pg_axis *axis) {
    if (probe->problem->quadratic || !probe->face->walls.known || !(axis->scatter < INFINITY))
        return 0;
    return pg_max(axis->scatter - PG_LAST_DIGITS * pg_axis_grain(probe, axis), 0);
}

/* The slope that remains because the variables that an axis moves can only be rounded. Values do
 * not show it, and it is all that keeps a variable beside them from zero. */
static double placement_noise(const pg_axes *axes, const pg_probe *probe, const pg_axis *axis) {
    double terms = 0;
    for (int64_t i = 0; i < axes->n; i++)
        terms +=
            fabs(axis->step[i] * axes->edge_root[i]) * fabs(axes->edge_root[i] * probe->here->x[i]);
    return PG_EPSILON * terms + pg_axis_grain(probe, axis);
}

typedef struct {
    double gain_root; /* of twice the decrease that the curved axes promise */
    double variation; /* of f when x changes by its own size */
    double softest;   /* curvature beside its girth */
} totals;

static totals describe_curved_axes(const pg_axes *axes, const pg_probe *probe,
                                   pg_estimate *estimate) {
    int64_t n = axes->n;
    bool differenced = probe->problem->differenced;
    totals total = {
        0, pg_dot_magnitude(n, differenced ? probe->here->g : probe->terms, probe->here->x), 1};
    for (const pg_axis *axis = axes->axes; axis < axes->axes + axes->count; axis++) {
        if (axis->flat)
            continue;
        double size = fabs(axis->curvature), error = error_of(probe, axis);
        double noise = probe->problem->differenced ? error + placement_noise(axes, probe, axis)
                                                   : pg_axis_noise(probe, axis);
        add_square(probe, (error + shown_noise(probe, axis)) / size, axis, estimate->uncertainty);
        add_square(probe, noise / size, axis, estimate->blur);
        pg_vec scale = v_splat(1 / sqrt(size));
        PG_EACH(n, {
            pg_vec part = v_mul(v_mul(V_GET(axis->image), V_GET(probe->span)), scale);
            V_PUT(estimate->root, v_fma(part, part, V_GET(estimate->root)));
        });
        total.softest = pg_min(size / axis->girth, total.softest);
        total.gain_root = hypot(total.gain_root, slope_of(probe, axis) / sqrt(size));
    }
    for (int64_t i = 0; i < n; i++) {
        estimate->root[i] = sqrt(estimate->root[i]) / probe->span[i];
        if (axes->edge_root[i] > 0)
            estimate->root[i] = pg_min(estimate->root[i], axes->edge_root[i]);
        double scaled = estimate->root[i] * probe->here->x[i];
        total.variation += differenced ? scaled * scaled : 0;
    }
    return total;
}

static void consider_escape(const pg_axes *axes, const pg_probe *probe, const pg_axis *axis,
                            double reach, pg_estimate *estimate) {
    if (!(axis->curvature < -SADDLE * axis->girth))
        return;
    double slope = slope_of(probe, axis), sign = slope > 0 ? -1 : 1;
    if (pg_probe_room(probe, axis->step, sign) <
        pg_min(reach, HEMMED_IN * pg_probe_room(probe, axis->step, -sign)))
        sign = -sign;
    double steps = sign * pg_min(reach, pg_probe_room(probe, axis->step, sign));
    double bend = steps * axis->curvature * steps;
    if (steps * slope + 0.5 * bend < estimate->escape_slope + 0.5 * estimate->escape_bend) {
        pg_scale(axes->n, steps, axis->step, estimate->escape);
        estimate->escape_slope = steps * slope;
        estimate->escape_bend = bend;
    }
}

/* High up a narrow valley, what an error hides may be tiny beside the walls and yet be all of f. */
static bool could_explain_f(const pg_probe *probe, double hidden) {
    double value = fabs(probe->here->f);
    return hidden > EXPLAINING * value && probe->value_noise > 0 &&
           value > LOST_VALUE * probe->value_noise;
}

/* Whether a change in f that could be hidden along a flat axis is too small to matter. */
static bool is_level(double hidden, totals total) {
    return total.variation == 0 || hidden <= LEVEL * total.variation;
}

/* Whether a gradient's probes can vouch that an axis is flat. One that is longer than the variables
 * it moves comes from spoilt conjugacy. And a penalty swells the girth, so a curvature that is lost
 * beside that can still matter to f. */
static bool is_soundly_flat(const pg_probe *probe, const pg_axis *axis, double reach,
                            totals total) {
    double unseen_bend =
        probe->face->walls.known ? 0 : reach * (fabs(axis->curvature) + axis->leak) * reach;
    return reach >= 1 && (total.variation == 0 || unseen_bend <= PG_DELICATE * total.variation);
}

/* The slope along a flat axis, or 0 if it is no more than rounding. */
static double flat_slope(const pg_axes *axes, const pg_probe *probe, const pg_axis *axis,
                         totals total, double allowance, pg_estimate *estimate) {
    double slope = slope_of(probe, axis), error = error_of(probe, axis);
    double noise = probe->problem->differenced ? 2 * error : allowance * pg_axis_noise(probe, axis);
    if (fabs(slope) > noise + sqrt(axis->leak) * total.gain_root)
        return slope;
    estimate->singular = true;
    double reach = steps_per_size(axes, probe, axis);
    if (axis->narrow)
        add_square(probe, NARROW_PLACEMENT, axis, estimate->uncertainty);
    else /* nothing bounds the way to a minimum along it, so it must be truly level */
        estimate->complete &= is_level(error * reach, total);
    estimate->complete &= pg_probe_is_exact(probe) || probe->problem->differenced ||
                          is_soundly_flat(probe, axis, reach, total);
    return 0;
}

/* Up a narrow, curved valley Newton's step is short until x is on the very floor, and only there
 * does a delicate axis show its true curvature. */
static bool may_be_up_a_valley(const pg_axes *axes, const pg_probe *probe) {
    bool delicate = false, doubt = false, differenced = probe->problem->differenced;
    for (const pg_axis *axis = axes->axes; axis < axes->axes + axes->count; axis++) {
        if (pg_axis_is_delicate(axis)) {
            double noise = differenced ? axis->slope_error : pg_axis_noise(probe, axis);
            double hidden =
                (noise + fabs(slope_of(probe, axis))) * steps_per_size(axes, probe, axis);
            doubt |= could_explain_f(probe, hidden);
            delicate = true;
        } else if (!axis->flat) {
            double noise = differenced ? axis->slope_error : pg_slope_noise(probe, axis->step);
            noise += axis->scatter < INFINITY ? axis->scatter / PG_LAST_DIGITS : 0;
            noise += pg_axis_grain(probe, axis);
            doubt |= fabs(slope_of(probe, axis)) > ON_THE_FLOOR * noise;
        }
    }
    return delicate && doubt && !probe->problem->quadratic;
}

void pg_axes_solve(pg_axes_solver *solver, const pg_axes *axes, const pg_probe *probe,
                   const bool *kept, double allowance, pg_estimate *estimate) {
    int64_t n = axes->n;
    totals total = describe_curved_axes(axes, probe, estimate);
    estimate->complete = true;
    estimate->ill_posed = total.softest < PG_SINGULAR && pg_probe_has_factor(probe);
    double lent = pg_probe_has_factor(probe) ? pg_min(LENT_STIFFNESS, SOFTER * total.softest)
                                             : LENT_STIFFNESS;
    double linear_variation = total.variation + pg_dot_magnitude(n, probe->here->g, probe->here->x);
    for (int64_t j = 0; j < axes->count; j++) {
        const pg_axis *axis = &axes->axes[j];
        double reach = steps_per_size(axes, probe, axis);
        double slope = axis->flat ? flat_slope(axes, probe, axis, total, allowance, estimate)
                                  : slope_of(probe, axis);
        double stiffness = axis->flat ? 0 : fabs(axis->curvature);
        if (!axis->flat)
            consider_escape(axes, probe, axis, reach, estimate);
        if ((axis->flat || axis->curvature < 0) && fabs(slope) > reach * stiffness) {
            stiffness = fabs(slope) / reach;
            estimate->open_ended = true;
        } else if (!axis->flat && !probe->problem->quadratic &&
                   fabs(slope) > TRUSTED_REACH * reach * stiffness) {
            stiffness = fabs(slope) / (TRUSTED_REACH * reach);
            estimate->open_ended = true;
        } else if (axis->flat) {
            stiffness = lent * (axis->girth > 0 ? axis->girth : linear_variation / reach / reach);
        }
        solver->lengths[j] = stiffness > 0 ? 1 / sqrt(stiffness) : 0;
        solver->coordinates[j] = -slope * solver->lengths[j];
    }

    take_roots(probe, estimate->uncertainty);
    take_roots(probe, estimate->blur);
    pg_fill(n, 0, solver->terms);
    bounded_step bounded = {solver, axes, probe, kept, estimate->step, false};
    estimate->inside = axes->complete && isfinite(total.variation) &&
                       pg_nearest_point(&solver->nearest, axes->count, find_violation, &bounded,
                                        solver->coordinates);
    expand(&bounded, solver->coordinates);
    land_on_bounds(&bounded);
    estimate->blocked = bounded.blocked;
    estimate->complete &= estimate->inside;
    estimate->complete &= estimate->blocked || !may_be_up_a_valley(axes, probe);
    estimate->rough = !axes->complete;
    estimate->shortened = axes->shortened;
    for (int64_t j = 0; j < axes->count; j++) {
        const pg_axis *axis = &axes->axes[j];
        double steps = solver->coordinates[j] * solver->lengths[j];
        pg_add_scaled(n, estimate->image, steps, axis->image, estimate->image);
        estimate->slope += steps * slope_of(probe, axis);
        estimate->bend += axis->flat ? 0 : steps * axis->curvature * steps;
    }
    pg_copy(n, axes->resolution, estimate->resolution);
}
