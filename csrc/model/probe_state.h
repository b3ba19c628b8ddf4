/* The probe's private state, and what its files offer each other. */
#pragma once

#include "model/probe.h"

/* A probe this much shorter than x still changes it in seven digits. */
#define PG_SHORTEST_PROBE 1e-9

struct pg_probe_state {
    pg_point centre, visited;
    const double *step; /* of the line being sampled */
    double *scratch;

    /* On a set without known walls, `outer` = x - softness g projects to `foot`. */
    double softness, *outer, *foot, *pushed, *landed;
};

static inline double pg_probe_size(const pg_probe *probe) {
    return pg_size_of(probe->problem, probe->here->x_norm);
}

/* penalty.c */
/* Sets `outer` and `foot`, and the probe's gradient and error. */
pg_reason pg_penalty_find_foot(pg_probe *probe);
/* Projects `outer` plus a step into `landed`, and writes how much more the set pushes back. */
pg_reason pg_penalty_slide(pg_probe *probe, const double *step, double length, double *resisted);
/* Turns the objective's change in gradient, over the step just slid into `scratch`, into the
 * Lagrangian's. */
pg_reason pg_penalty_add(pg_probe *probe, const double *step, double length, double *image);

/* probe_values.c */
pg_reason pg_probe_value_noise(pg_probe *probe);

/* Puts the end of a probe in visited.x. */
static inline pg_reason pg_probe_place(pg_probe *probe, const double *step, double length) {
    pg_probe_state *state = probe->state;
    const pg_walls *walls = &probe->face->walls;
    int64_t n = probe->problem->n;
    double *x = state->visited.x;
    if (walls->known) {
        pg_add_scaled(n, state->centre.x, length, step, x);
    } else {
        PG_TRY(pg_penalty_slide(probe, step, length, state->scratch));
        PG_EACH(n, V_PUT(x, v_add(V_GET(state->landed),
                                  v_sub(V_GET(state->centre.x), V_GET(state->foot)))););
    }
    pg_clamp_all(n, x, walls->lower, walls->upper, x);
    return PG_OK;
}
