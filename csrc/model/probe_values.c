/* What the values of a differenced problem show around the probe's centre. */
#include "model/probe_state.h"

/* Beside x. A longer line would show f's own fourth derivative. */
#define LONGEST_NOISE_LINE 1e-3

enum { NOISE_SAMPLES = 9, LOW_ORDER = 4, HIGH_ORDER = 6 };

/* Without known walls, a line is held if the set lets less than this share of a step through, and
 * held on one side if the two sides differ by LOPSIDED. */
#define HELD 1e-6
#define LOPSIDED 0.01

/* No line is sampled at less than this share of its step, which is a probe long already. */
#define SHORTEST_SAMPLE 1e-6

static pg_reason sample_line(void *context, pg_sample *sample) {
    pg_probe *probe = context;
    pg_probe_state *state = probe->state;
    const pg_problem *problem = probe->problem;
    const pg_walls *walls = &probe->face->walls;
    PG_TRY(pg_probe_place(probe, state->step, sample->at));
    bool near = true;
    if (walls->known && !walls->exact)
        PG_TRY(pg_is_near_set(problem, state->centre.x, state->visited.x, state->scratch, &near));
    double value = NAN;
    if (near)
        PG_TRY(pg_value(problem, state->visited.x, &value));
    pg_subtract(problem->n, state->visited.x, state->centre.x, state->scratch);
    sample->change = value - state->centre.f;
    sample->charge = pg_penalty_change(problem, state->centre.x, state->visited.x);
    sample->rise = sample->change - pg_dot(problem->n, state->centre.g, state->scratch);
    return PG_OK;
}

/* Without known walls, closes a side of the line on which the set holds the samples back. */
static pg_reason close_held_sides(pg_probe *probe, pg_line *line) {
    pg_probe_state *state = probe->state;
    int64_t n = probe->problem->n;
    double *ahead = state->visited.g, *behind = state->visited.x;
    PG_TRY(pg_probe_place(probe, state->step, 1));
    pg_subtract(n, state->visited.x, state->centre.x, ahead);
    PG_TRY(pg_probe_place(probe, state->step, -1));
    pg_subtract(n, state->visited.x, state->centre.x, behind);
    double forward = pg_ratio_max(n, ahead, probe->span),
           backward = pg_ratio_max(n, behind, probe->span);
    pg_add_scaled(n, ahead, 1, behind, ahead);
    if (pg_max(forward, backward) < HELD * pg_ratio_max(n, state->step, probe->span))
        line->forward = line->backward = 0;
    else if (pg_ratio_max(n, ahead, probe->span) > LOPSIDED * pg_max(forward, backward))
        *(forward < backward ? &line->forward : &line->backward) = 0;
    return PG_OK;
}

pg_reason pg_probe_values(pg_probe *probe, const double *step, double longest, double goal,
                          pg_derivatives *out) {
    int64_t n = probe->problem->n;
    probe->state->step = step;
    pg_line line = {sample_line, probe, pg_probe_room(probe, step, -1),
                    pg_probe_room(probe, step, 1), .noise = probe->value_noise};
    if (!probe->face->walls.known) {
        PG_TRY(close_held_sides(probe, &line));
        /* Held on both sides, its slope does not matter, if the gradient that holds it is sure. */
        bool sure = pg_dot_magnitude(n, step, probe->here->g) >
                    PG_SURE * pg_dot_magnitude(n, step, probe->here->error);
        double unheld = pg_dot(n, step, probe->state->centre.g) - pg_dot(n, step, probe->here->g);
        *out =
            (pg_derivatives){.slope = sure ? -unheld : NAN,
                             .slope_error = PG_EPSILON * pg_dot_magnitude(n, step, probe->here->g),
                             .curvature_error = INFINITY,
                             .step = 1.0 / PG_IMAGE_LENGTH};
        if (line.forward + line.backward == 0)
            return PG_OK;
    }
    double shortest = 0;
    for (int64_t i = 0; i < n; i++) {
        double steps = PG_SHORTEST_PROBE * fabs(probe->here->x[i] / step[i]);
        shortest = steps > 0 && (shortest == 0 || steps < shortest) ? steps : shortest;
    }
    return pg_line_extrapolate(&line, pg_clamp(shortest, SHORTEST_SAMPLE, 1), longest, goal, out);
}

/* Fourth differences of f along a short line are all noise: More and Wild, SIAM J. Sci. Comput. 33,
 * 2011. */
static pg_reason sample_noise(pg_probe *probe, const double *step, double length, double *noise) {
    double values[NOISE_SAMPLES] = {probe->here->f};
    for (int k = 1; k < NOISE_SAMPLES; k++) {
        PG_TRY(pg_probe_place(probe, step, length * k / (NOISE_SAMPLES - 1)));
        PG_TRY(pg_value(probe->problem, probe->state->visited.x, &values[k]));
    }
    /* The k-th differences of unit noise have a mean square of 2k choose k. The sixth are few, and
     * count only where f's own fourth derivative has swollen the fourth. */
    double by_order[HIGH_ORDER + 1] = {0}, gain = 1;
    for (int order = 1; order <= HIGH_ORDER; order++) {
        gain *= 2.0 * (2 * order - 1) / order;
        for (int k = 0; k < NOISE_SAMPLES - order; k++)
            values[k] = values[k + 1] - values[k];
        by_order[order] =
            pg_norm(NOISE_SAMPLES - order, values) / sqrt(gain * (NOISE_SAMPLES - order));
    }
    *noise = pg_min(by_order[LOW_ORDER], PG_SURE * by_order[HIGH_ORDER]);
    *noise = isfinite(*noise) ? *noise : 0;
    return PG_OK;
}

pg_reason pg_probe_value_noise(pg_probe *probe) {
    const pg_walls *walls = &probe->face->walls;
    const pg_point *here = probe->here;
    int64_t n = probe->problem->n;
    double *step = probe->terms, expected = pg_value_rounding(probe->problem, here), measured = 0;
    for (int64_t i = 0; i < n; i++) {
        double room = pg_min(here->x[i] - walls->lower[i], walls->upper[i] - here->x[i]);
        step[i] = pg_scattered_sign(i) * pg_min(probe->span[i], PG_SHARE_OF_ROOM * room);
    }
    if (walls->known)
        pg_face_restrict(probe->face, step);
    double length = pg_min(pg_probe_fit(probe, step), 1), longest = pg_probe_room(probe, step, 1);
    longest = pg_min(longest, LONGEST_NOISE_LINE * pg_probe_size(probe) / pg_norm_max(n, step));
    if (pg_norm_max(n, step) > 0)
        PG_TRY(sample_noise(probe, step, pg_min(length, longest), &measured));
    probe->value_noise = pg_max(expected, measured);
    if (measured > PG_SURE * expected)
        pg_note_value_noise(probe->problem, here->f, measured);
    pg_fill(n, 0, probe->terms);
    return PG_OK;
}
