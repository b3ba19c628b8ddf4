#include "linear/dual_misses.h"

enum { LENIENCY_GROWTH = 4 };

/* Bounds beyond this may stand in for infinity, so their rounding excuses nothing. */
#define LARGEST_EDGE 1e7

/* On the way in from a far point, what was rounding soon no longer is. */
static void forget_excuses(pg_dual *self) {
    pg_fill(self->count, 0, self->floor);
    self->excused_size = 0;
}

void pg_dual_be_strict(pg_dual *self) {
    pg_fill(self->count, PG_MET, self->leniency);
    forget_excuses(self);
}

double pg_dual_measure(pg_dual *self) {
    const pg_pieces *pieces = &self->pieces;
    double worst = 0;
    if (self->excused_size > 0 &&
        self->excused_size > LENIENCY_GROWTH * pg_norm_max(pieces->n, pieces->x))
        forget_excuses(self);
    pg_polytope_excess(self->polytope, pieces->x, self->excess, self->terms);
    for (int64_t k = 0; k < self->polytope->ball_count && pieces->relaxed; k++)
        self->excess[self->polytope->rows.rows + k] -= pg_pieces_overrun(pieces, k);
    self->error = 0;
    for (int64_t j = 0; j < self->count; j++) {
        double miss = pg_is_held(self, j) ? fabs(self->excess[j])
                      : pieces->relaxed   ? 0
                                          : self->excess[j];
        if (!isfinite(self->terms[j]))
            return NAN;
        self->tolerance[j] = self->leniency[j] * self->terms[j] + self->floor[j] + PG_TINY;
        if (miss > self->tolerance[j]) {
            worst = pg_max(miss / (self->terms[j] + miss), worst);
            continue;
        }
        /* Hiding more than rounding would make the held rows seem to contradict each other. */
        if (!pg_is_held(self, j) || miss <= PG_MET * self->terms[j])
            self->excess[j] = 0;
        if (miss > PG_FEW_ROUNDINGS * PG_EPSILON * self->terms[j])
            self->error = pg_max(self->error, miss);
    }
    return worst;
}

static bool is_missed(const pg_dual *self, int64_t j) {
    return fabs(self->excess[j]) > self->tolerance[j];
}

static bool relent(pg_dual *self, bool on_ray) {
    bool relented = false;
    for (int64_t j = 0; j < self->count; j++) {
        bool may = (on_ray ? self->change[j] != 0 : is_missed(self, j)) &&
                   self->leniency[j] < PG_NEARLY_MET;
        self->leniency[j] *= may ? LENIENCY_GROWTH : 1;
        relented |= may;
    }
    return relented;
}

bool pg_dual_relent(pg_dual *self) {
    return relent(self, false);
}

static bool excuse(pg_dual *self, int64_t j, double miss) {
    self->floor[j] = miss;
    self->excused_size = pg_max(pg_norm_max(self->pieces.n, self->pieces.x), self->excused_size);
    return true;
}

bool pg_dual_relent_near_origin(pg_dual *self) {
    const pg_pieces *pieces = &self->pieces;
    pg_vec size = v_splat(pg_norm_max(pieces->n, pieces->x));
    PG_EACH(pieces->n, V_PUT(self->work, v_min(V_GET(pieces->travel), size)););
    for (int64_t at = 0; at <= pieces->count * pieces->n; at += pieces->n)
        PG_EACH(pieces->n, {
            pg_vec edge = v_abs(V_GET(pieces->edges + at));
            V_PUT(self->work,
                  v_max(v_keep(v_less(edge, v_splat(LARGEST_EDGE)), edge), V_GET(self->work)));
        });
    pg_polytope_excess(self->polytope, self->work, self->wanted, self->released);
    bool excused = false;
    for (int64_t j = 0; j < self->count; j++) {
        double rounding = PG_MET * self->released[j];
        if (is_missed(self, j) && fabs(self->excess[j]) <= rounding) {
            excused = excuse(self, j, rounding);
        }
    }
    return excused;
}

/* A row with small terms can depend on others with large ones, and then inherits their rounding. */
static bool inherit_rounding(pg_dual *self, double terms) {
    double rounding = PG_NEARLY_MET * terms / pg_norm_max(self->count, self->change);
    bool excused = false;
    for (int64_t j = 0; j < self->count; j++) {
        double miss = fabs(self->excess[j]);
        if (self->change[j] != 0 && is_missed(self, j) && miss <= rounding) {
            excused = excuse(self, j, LENIENCY_GROWTH * miss);
        }
    }
    return excused;
}

pg_reason pg_dual_judge_ray(pg_dual *self, double slope) {
    double terms = pg_dot_magnitude(self->count, self->change, self->terms);
    bool excused =
        slope <= PG_NEARLY_MET * terms && (relent(self, true) || inherit_rounding(self, terms));
    if (excused || pg_dual_relent_near_origin(self))
        return PG_OK;
    double allowed = pg_dot_magnitude(self->count, self->change, self->tolerance);
    return slope > pg_max(allowed, PG_NEARLY_MET * terms) ? PG_EMPTY_POLYHEDRON : PG_DECLINED;
}
