#include "model/axis.h"
#include "model/units.h"

/* Two measurements of one coupling agree if they differ by less than this share. */
#define AGREEMENT 0.3

/* Squaring may change an axis's curvature by this share. */
#define SQUARING_ERROR 1e-6

/* Beside the stiffest variable: an anchor gains nothing by being softer than this. */
#define SOFTEST_ANCHOR 1e-6

/* Passes over a vector, to conjugate an axis to one other. */
enum { PASSES = 6 };

void pg_axes_create(pg_axes *axes, const pg_problem *problem, int64_t capacity, pg_arena *arena) {
    *axes = (pg_axes){.n = problem->n,
                      .capacity = capacity,
                      .axes = pg_allocate(arena, capacity, sizeof(pg_axis)),
                      .memory = pg_doubles(arena, 2 * capacity * problem->n)};
    double **vectors[] = {&axes->edge_root, &axes->resolution, &axes->other, &axes->play};
    pg_vectors(arena, problem->n, vectors, PG_COUNT(vectors));
    pg_edges_create(&axes->edges, problem->set, arena);
}

/* A flat axis that is coupled to another is not level but a saddle, as x and y are in xy. */
static void expose_saddles(pg_axes *axes, const pg_probe *probe, pg_axis *axis) {
    for (pg_axis *flat = axes->axes; flat < axes->axes + axes->count; flat++) {
        if (!flat->flat)
            continue;
        double coupling = pg_dot(axes->n, flat->step, axis->image);
        double mirror = pg_dot(axes->n, axis->step, flat->image);
        if (!(fabs(coupling) > pg_clear_coupling(probe, flat, axis) &&
              fabs(coupling - mirror) < AGREEMENT * fabs(coupling)))
            continue;
        if (axis->flat) {
            pg_axis_combine(axes, axis, copysign(1, coupling), flat);
            axis->girth += axis->curvature = 2 * fabs(coupling);
            axis->flat = axis->narrow = false;
        }
        double share = coupling / axis->curvature;
        pg_axis_combine(axes, flat, -share, axis);
        flat->curvature = -share * coupling;
        flat->girth += fabs(flat->curvature);
        flat->flat = flat->narrow = false;
    }
}

/* A boundary known only by its projection can be kinked or sharply curved within a probe. A small
 * curvature is then believed only if the earlier images agree that the axis is conjugate. */
static bool is_consistent(const pg_axes *axes, const pg_axis *axis) {
    double discord = 0;
    for (const pg_axis *other = axes->axes; other < axis; other++) {
        double coupling = pg_dot(axes->n, axis->step, other->image);
        discord += other->flat ? 0 : coupling / fabs(other->curvature) * coupling;
    }
    double size = fabs(axis->curvature);
    return axis->flat || size > PG_SURE * PG_DOUBTFUL * axis->girth || discord < AGREEMENT * size;
}

static pg_reason add_axis(pg_axes *axes, pg_probe *probe, int64_t variable, double tol) {
    int64_t n = axes->n;
    if (axes->count == axes->capacity)
        return PG_DECLINED;
    pg_axis *axis = &axes->axes[axes->count];
    double *memory = axes->memory + 2 * axes->count * n;
    *axis = (pg_axis){.step = memory, .image = memory + n, .scatter = INFINITY};
    pg_fill(n, 0, axis->image);
    pg_edge(&axes->edges, variable, axis->step);
    pg_axis_stretch(axes, axis, pg_probe_fit(probe, axis->step));
    axis->girth = pg_conjugate_ahead(axes, axis->step);
    pg_axis_stretch(axes, axis, pg_probe_fit(probe, axis->step));
    PG_TRY(probe->problem->differenced ? pg_measure_by_values(axes, probe, variable, axis, tol)
                                       : pg_measure_by_gradients(axes, probe, variable, axis));
    axes->complete &= pg_all_finite(2 * n, memory) && isfinite(axis->curvature + axis->girth);
    axes->complete &= probe->face->walls.known || is_consistent(axes, axis);
    expose_saddles(axes, probe, axis);
    double fit = pg_probe_fit(probe, axis->step);
    axis->two_sided = probe->problem->quadratic || (pg_probe_room(probe, axis->step, 1) >= fit &&
                                                    pg_probe_room(probe, axis->step, -1) >= fit);
    axes->count++;
    return pg_work(probe->problem, PASSES * (double)(axes->count * n));
}

/* Adding a flat axis to another keeps it conjugate. With all at right angles to the flat ones, in
 * the face's units, Newton's step is the shortest of those that the model cannot tell apart. But it
 * should not lift a variable a hair off its bound, where no relative test could then pass. */
static void square_to_flat_axes(pg_axes *axes, const pg_probe *probe) {
    int64_t n = axes->n;
    const double *unit = probe->face->unit;
    pg_axis *end = axes->axes + axes->count;
    for (const pg_axis *flat = axes->axes; flat < end; flat++) {
        if (!flat->flat || flat->narrow || flat->girth == 0 || !flat->two_sided)
            continue;
        pg_dual_in_units(n, flat->step, unit, axes->other);
        for (pg_axis *axis = axes->axes; axis < end; axis++) {
            double share = pg_dot(n, axes->other, axis->step);
            /* The flat axis's errors must stay small beside the other's curvature. */
            double error = share * share * (fabs(flat->curvature) + flat->leak);
            if (axis->flat ? axis > flat : error < SQUARING_ERROR * fabs(axis->curvature)) {
                pg_axis_combine(axes, axis, -share, flat);
                axis->scatter += share != 0 ? fabs(share) * flat->scatter : 0;
                axis->leak += share * share * flat->leak;
                axis->girth += axis->flat ? share * share * flat->girth : 0;
            }
        }
    }
}

/* An anchor needs room. It must not be stiff either, since its curvature is in every edge and would
 * round away their own. So its room counts over the root of what it changes f by. */
static const double *fitness_to_anchor(pg_axes *axes, const pg_probe *probe) {
    const pg_problem *problem = probe->problem;
    double *fitness = axes->other, largest = 0;
    if (problem->differenced) /* values resolve so little that room matters most */
        return axes->play;
    for (int64_t i = 0; i < axes->n; i++) {
        double size = probe->span[i] / PG_PROBE;
        fitness[i] =
            problem->quadratic ? size / probe->face->unit[i] : sqrt(size) * sqrt(probe->terms[i]);
        largest = pg_max(fitness[i], largest);
    }
    if (!(largest > 0 && largest < INFINITY))
        return axes->play;
    for (int64_t i = 0; i < axes->n; i++) {
        bool cramped = axes->play[i] < probe->span[i];
        fitness[i] = axes->play[i] / (cramped ? 1 : pg_max(fitness[i] / largest, SOFTEST_ANCHOR));
    }
    return fitness;
}

/* An edge's effect may be cancelled by its anchor's, as a duplicate's is. Its own curvature is then
 * only rounding, and no measure of its girth. */
static void set_anchor_roots(pg_axes *axes, const pg_probe *probe) {
    bool known = axes->edges.count > 0 && pg_probe_is_exact(probe) &&
                 pg_hessian_diagonal(probe->problem, axes->edge_root);
    for (int64_t i = 0; i < axes->n; i++)
        axes->edge_root[i] = known && axes->edges.anchored[i] ? sqrt(fabs(axes->edge_root[i])) : 0;
}

pg_reason pg_axes_measure(pg_axes *axes, pg_probe *probe, const double *loose, const bool *kept,
                          double tol) {
    const pg_walls *walls = &probe->face->walls;
    const double *x = probe->here->x;
    int64_t n = axes->n;
    for (int64_t i = 0; i < n; i++) {
        double room = pg_min(x[i] - walls->lower[i], walls->upper[i] - x[i]), span = probe->span[i];
        axes->play[i] = loose[i] * pg_clamp(room, PG_PROBE * span, span / PG_PROBE);
    }
    pg_edges_arrange(&axes->edges, walls, kept, fitness_to_anchor(axes, probe));
    /* From here on, the room to spare. It is fixed now, since measuring changes the spans. */
    pg_subtract(n, axes->play, probe->span, axes->play);
    set_anchor_roots(axes, probe);
    pg_fill(n, 0, axes->resolution);
    axes->count = 0;
    axes->shortened = false;
    axes->complete = true;
    /* Variables on a bound come last, so that the others need not lean on them. Differences are too
     * dear to go on with once an axis has failed. */
    for (int cramped = 0; cramped <= 1; cramped++)
        for (int64_t i = 0; i < n && (axes->complete || !probe->problem->differenced); i++)
            if (loose[i] != 0 && !axes->edges.anchored[i] && (axes->play[i] < 0) == cramped)
                PG_TRY(add_axis(axes, probe, i, tol));
    PG_TRY(pg_measure_scatter(axes, probe));
    for (pg_axis *axis = axes->axes; axis < axes->axes + axes->count; axis++)
        axis->leak = axis->flat ? pg_axis_leak(axes, probe, axis) : 0;
    if (!probe->problem->differenced)
        square_to_flat_axes(axes, probe);
    return PG_OK;
}
