#include "model/probe_state.h"

/* The second try, when a large push of the constraints leaves the response to the first below
 * SWALLOWED times its error. */
#define LONG_PROBE 0.25
#define SWALLOWED 100

void pg_probe_create(pg_probe *probe, const pg_problem *problem, pg_arena *arena) {
    pg_probe_state *state = pg_allocate_struct(arena, sizeof *state);
    *probe = (pg_probe){.problem = problem, .state = state};
    if (!state)
        return;
    pg_point_create(&state->centre, problem, arena);
    pg_point_create(&state->visited, problem, arena);
    double **vectors[] = {&probe->gradient, &probe->error,   &probe->terms,
                          &probe->span,     &state->scratch, &state->outer,
                          &state->foot,     &state->pushed,  &state->landed};
    pg_vectors(arena, problem->n, vectors, PG_COUNT(vectors));
}

const pg_point *pg_probe_visited(const pg_probe *probe) {
    return &probe->state->visited;
}

static pg_haste most_care(const pg_probe *probe) {
    return probe->problem->inexact ? PG_METICULOUS : PG_CAREFUL;
}

/* Writes the change in the gradient from the centre to visited.x. */
static pg_reason visit(pg_probe *probe, double *out, double *change) {
    pg_probe_state *state = probe->state;
    pg_haste haste = probe->careful || probe->problem->inexact ? most_care(probe) : PG_QUICK;
    PG_TRY(pg_evaluate(probe->problem, &state->visited, INFINITY, haste));
    *change = state->visited.f - state->centre.f;
    if (isfinite(*change))
        pg_subtract(probe->problem->n, state->visited.g, state->centre.g, out);
    return PG_OK;
}

pg_reason pg_probe_image(pg_probe *probe, const double *step, double length, double *image,
                         double *change) {
    pg_probe_state *state = probe->state;
    const pg_problem *problem = probe->problem;
    int64_t n = problem->n;
    bool known = probe->face->walls.known;
    *change = 0;
    if (pg_probe_is_exact(probe)) {
        PG_TRY(pg_hessian_product(problem, step, image));
        pg_face_add_bend(probe->face, step, image);
        return PG_OK;
    }
    PG_TRY(pg_probe_place(probe, step, length));
    if (problem->quadratic) {
        pg_subtract(n, state->landed, state->foot, state->pushed);
        PG_TRY(pg_hessian_product(problem, state->pushed, image));
    } else {
        PG_TRY(visit(probe, image, change));
        if (!isfinite(*change))
            return PG_OK;
    }
    if (!known)
        PG_TRY(pg_penalty_add(probe, step, length, image));
    pg_scale(n, 1 / length, image, image);
    pg_face_add_bend(probe->face, step, image);
    return PG_OK;
}

pg_reason pg_probe_objective(pg_probe *probe, double *step, double *image, bool *finite) {
    pg_probe_state *state = probe->state;
    const pg_walls *walls = &probe->face->walls;
    int64_t n = probe->problem->n;
    *finite = true;
    if (probe->problem->quadratic)
        return pg_hessian_product(probe->problem, step, image);
    for (int64_t i = 0; i < n; i++) {
        double to = state->centre.x[i] + step[i];
        step[i] = to < walls->lower[i] || to > walls->upper[i] ? -step[i] : step[i];
    }
    PG_TRY(pg_probe_place(probe, step, 1));
    pg_subtract(n, state->visited.x, state->centre.x, step);
    double change;
    PG_TRY(visit(probe, image, &change));
    *finite = isfinite(change);
    return PG_OK;
}

pg_reason pg_probe_last_digits(pg_probe *probe, int sample, double *response, bool *finite) {
    int64_t n = probe->problem->n;
    double *step = probe->state->visited.g;
    for (int64_t i = 0; i < n; i++)
        step[i] =
            PG_LAST_DIGITS * PG_EPSILON * probe->here->x[i] * pg_scattered_sign(i + sample * n);
    PG_TRY(pg_probe_objective(probe, step, response, finite));
    double change = fabs(probe->state->visited.f - probe->state->centre.f);
    probe->value_noise = pg_max(change, sample ? probe->value_noise : 0);
    return PG_OK;
}

pg_reason pg_probe_step_inside(pg_probe *probe) {
    const pg_walls *walls = &probe->face->walls;
    pg_point *centre = &probe->state->centre;
    bool moved = false;
    for (int64_t i = 0; i < probe->problem->n && walls->known && !probe->problem->quadratic; i++) {
        double span = probe->span[i] * probe->face->free[i];
        double inside = pg_clamp(centre->x[i], walls->lower[i] + span, walls->upper[i] - span);
        moved |= inside != centre->x[i];
        centre->x[i] = inside;
    }
    return moved ? pg_evaluate(probe->problem, centre, INFINITY, PG_CAREFUL) : PG_OK;
}

static void choose_spans(pg_probe *probe) {
    const pg_problem *problem = probe->problem;
    const pg_walls *walls = &probe->face->walls;
    const double *x = probe->here->x, *unit = probe->face->unit;
    /* Too short a span shows itself and grows, so a variable at zero starts with the least. */
    double least = INFINITY;
    for (int64_t i = 0; i < problem->n; i++)
        least = x[i] != 0 ? pg_min(least, fabs(x[i]) / unit[i]) : least;
    least = least < INFINITY ? least : pg_probe_size(probe);
    for (int64_t i = 0; i < problem->n; i++) {
        double span = PG_PROBE * (x[i] != 0 ? fabs(x[i]) : least * unit[i]);
        if (problem->differenced)
            span = pg_max(pg_difference_steps(problem)[i], PG_SHORTEST_PROBE * fabs(x[i]));
        double width = walls->upper[i] - walls->lower[i];
        probe->span[i] =
            pg_max(width > 0 ? pg_min(span, PG_SHARE_OF_ROOM * width) : span, PG_LEAST_STEP);
    }
}

/* A ratio's gradient holds the means over the risk. No move of x shows them where the assets all
 * move together, since what cancels them then moves too. */
static void add_ratio_terms(pg_probe *probe) {
    const pg_domain *excess = &probe->problem->objective->domain;
    int64_t n = probe->problem->n;
    pg_vec per_mean =
        v_splat(probe->here->f / (pg_dot(n, excess->normal, probe->here->x) + excess->offset));
    PG_EACH(n, V_PUT(probe->terms,
                     v_max(v_abs(v_mul(per_mean, V_GET(excess->normal))), V_GET(probe->terms))););
}

/* Moving every variable by the same share of itself, with scattered signs, changes each entry of
 * the gradient by about that share of its terms. */
static pg_reason measure_terms(pg_probe *probe) {
    const double *x = probe->here->x;
    int64_t n = probe->problem->n;
    double *step = probe->state->visited.g, *terms = probe->terms;
    pg_fill(n, 0, terms);
    for (double share = PG_PROBE; share < 1 && probe->here->x_norm > 0;
         share *= LONG_PROBE / PG_PROBE) {
        bool finite;
        for (int64_t i = 0; i < n; i++)
            step[i] = share * x[i] * pg_scattered_sign(i);
        PG_TRY(pg_probe_objective(probe, step, terms, &finite));
        double response = finite ? pg_norm_max(n, terms) : 0;
        PG_EACH(n, V_PUT(terms, v_mul(v_abs(V_GET(terms)), v_splat(finite / share))););
        if (!finite || !(response < SWALLOWED * pg_norm_max(n, probe->error)) ||
            probe->problem->quadratic)
            break;
    }
    if (probe->problem->objective->is_ratio)
        add_ratio_terms(probe);
    return PG_OK;
}

pg_reason pg_probe_steady_terms(pg_probe *probe, double *step, double *response) {
    enum { MORE_PROBES = 2 };
    const pg_problem *problem = probe->problem;
    int64_t n = problem->n;
    const double *hessian = problem->quadratic && pg_has_whole_hessian(problem->objective)
                                ? pg_hessian(problem, probe->here->x)
                                : NULL;
    for (int64_t i = 0; i < n && hessian; i++)
        probe->terms[i] =
            pg_max(pg_product_norm(n, hessian + i * n, probe->here->x), probe->terms[i]);
    for (int k = 1; k <= MORE_PROBES && !probe->problem->differenced && probe->here->x_norm > 0;
         k++) {
        bool finite;
        for (int64_t i = 0; i < n; i++)
            step[i] = PG_PROBE * probe->here->x[i] * pg_scattered_sign(i + k * n);
        PG_TRY(pg_probe_objective(probe, step, response, &finite));
        for (int64_t i = 0; i < n && finite; i++)
            probe->terms[i] = pg_max(fabs(response[i]) / PG_PROBE, probe->terms[i]);
    }
    return PG_OK;
}

/* The probes' quick differences lean on the curvatures of a careful one at their centre. */
static pg_reason differentiate_with_care(pg_probe *probe, bool nearby) {
    pg_point *centre = &probe->state->centre;
    int64_t n = probe->problem->n;
    if (!nearby || probe->problem->inexact) {
        PG_TRY(pg_evaluate(probe->problem, centre, INFINITY, most_care(probe)));
        if (!isfinite(centre->f))
            return PG_NOISY_DIFFERENCES;
        PG_EACH(n, V_PUT(probe->gradient, v_add(V_GET(probe->gradient),
                                                v_sub(V_GET(centre->g), V_GET(probe->here->g)))););
    }
    pg_add_scaled(n, probe->error, 1, centre->error, probe->error);
    return PG_OK;
}

pg_reason pg_probe_begin(pg_probe *probe, const pg_point *here, const pg_face *face, bool nearby) {
    const pg_problem *problem = probe->problem;
    int64_t n = problem->n;
    probe->here = here;
    probe->face = face;
    pg_point_copy(problem, here, &probe->state->centre);
    probe->value_noise = nearby ? probe->value_noise : 0;
    if (face->walls.known) {
        pg_copy(n, face->pull, probe->gradient);
        pg_face_push_size(face, probe->error);
        pg_scale(n, 0.5 * PG_EPSILON, probe->error, probe->error);
    } else {
        PG_TRY(pg_penalty_find_foot(probe));
    }
    if (pg_gradient_has_errors(problem))
        PG_TRY(differentiate_with_care(probe, nearby));
    if (nearby)
        return PG_OK;
    choose_spans(probe);
    if (problem->differenced)
        return pg_probe_value_noise(probe);
    return measure_terms(probe);
}
