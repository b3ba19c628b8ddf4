/* How far a probe should go along a step, and how far it can. */
#include "model/probe_state.h"

double pg_probe_fit(const pg_probe *probe, const double *step) {
    pg_vec largest = v_zero();
    PG_EACH(probe->problem->n,
            largest = v_max(v_div(v_abs(V_GET(step)), V_GET(probe->span)), largest););
    return 1 / v_largest(largest);
}

double pg_probe_room(const pg_probe *probe, const double *step, double sign) {
    const pg_walls *walls = &probe->face->walls;
    int64_t n = probe->problem->n;
    if (!walls->known)
        return INFINITY;
    double *way = probe->state->scratch;
    const double *x = probe->state->centre.x;
    pg_scale(n, sign, step, way);
    double leeway = pg_walls_leeway(walls, n, x, way);
    if (walls->count == 0)
        return leeway;
    /* A row through the origin has no terms there to measure a stray by. */
    return pg_max(leeway, pg_min(pg_bounds_room(n, walls->lower, walls->upper, x, way),
                                 PG_PROBE * pg_probe_size(probe) / pg_norm_max(n, way)));
}
