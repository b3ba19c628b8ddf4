#include "linear/pieces.h"

/* An aim this close to an edge or to zero, beside the move that brought it, is on it. */
#define LANDED (8 * PG_EPSILON)

/* The same beside its longest move, once all are made. */
#define STRAYED (PG_FEW_ROUNDINGS * PG_EPSILON)

void pg_pieces_create(pg_pieces *self, const pg_polytope *polytope, pg_arena *arena) {
    int64_t n = polytope->n, count = polytope->term_count + 1;
    size_t vector = (size_t)n * sizeof(double);
    *self = (pg_pieces){polytope,
                        n,
                        count,
                        .edges = pg_allocate(arena, count + 1, vector),
                        .places = pg_allocate(arena, polytope->term_count, vector),
                        .aims = pg_allocate(arena, count, vector),
                        .pushes = pg_allocate(arena, count, vector),
                        .travel = pg_doubles(arena, n),
                        .piece = pg_doubles(arena, n),
                        .open = pg_doubles(arena, n),
                        .normals = pg_allocate(arena, polytope->ball_count, vector),
                        .ramps = {count * n}};
    pg_ramps *ramps = &self->ramps;
    double **columns[] = {&ramps->start, &ramps->end, &ramps->rate, &ramps->height};
    pg_vectors(arena, ramps->count, columns, PG_COUNT(columns));
}

void pg_pieces_cut(pg_pieces *self, const double *lower, const double *upper) {
    const pg_l1 *terms = self->polytope->terms;
    int64_t n = self->n, kinks = self->count - 1;
    pg_copy(n, lower, self->edges);
    pg_copy(n, upper, self->edges + self->count * n);
    for (int64_t k = 0; k < kinks; k++) {
        for (int64_t i = 0; i < n; i++) {
            double center = terms[k].center[i];
            int64_t place = 1;
            for (int64_t other = 0; other < kinks; other++)
                place +=
                    other < k ? terms[other].center[i] <= center : terms[other].center[i] < center;
            self->places[k * n + i] = (double)place;
            self->edges[place * n + i] = pg_clamp(center, lower[i], upper[i]);
        }
    }
}

/* pushes += factor * the slopes of l1 term k */
static void add_slopes(pg_pieces *self, int64_t k, double factor) {
    const double *weight = self->polytope->terms[k].weight, *places = self->places + k * self->n;
    for (int64_t piece = 0; piece < self->count && factor != 0; piece++) {
        double *push = self->pushes + piece * self->n;
        PG_EACH(self->n, {
            pg_vec below = v_less(v_splat((double)piece), V_GET(places));
            pg_vec signed_factor = v_select(below, v_splat(-factor), v_splat(factor));
            V_PUT(push, v_clamp(v_fma(signed_factor, V_GET(weight), V_GET(push)), v_splat(-PG_HUGE),
                                v_splat(PG_HUGE)));
        });
    }
}

void pg_pieces_push(pg_pieces *self, const double *change, const double *free_push) {
    const pg_polytope *polytope = self->polytope;
    int64_t n = self->n;
    pg_matrix_apply_transposed(&polytope->rows, change, self->pushes);
    for (int64_t piece = 1; piece < self->count; piece++)
        pg_copy(n, self->pushes, self->pushes + piece * n);
    for (int64_t k = 0; k < polytope->ball_count; k++)
        add_slopes(self, k, change[polytope->rows.rows + k]);
    for (int64_t piece = 0; piece < self->count && free_push; piece++) {
        double *push = self->pushes + piece * n;
        PG_EACH(n, V_PUT(push, v_select(v_equal(V_GET(self->piece), v_splat((double)piece)),
                                        V_GET(free_push), V_GET(push))););
    }
}

void pg_pieces_aim(pg_pieces *self, const double *z, const double *multipliers, double penalty) {
    pg_fill(self->n, 0, self->travel);
    pg_fill(self->n, NAN, self->piece);
    pg_pieces_push(self, multipliers, NULL);
    if (pg_penalty_of(self->polytope))
        add_slopes(self, self->polytope->ball_count, penalty);
    for (int64_t at = 0; at < self->count * self->n; at += self->n)
        PG_EACH(self->n, {
            pg_vec softness = v_mul(V_GET(self->scale), V_GET(self->scale));
            V_PUT(self->aims + at, v_sub(V_GET(z), v_mul(softness, V_GET(self->pushes + at))));
        });
}

static bool clamp_aims(pg_pieces *self) {
    int64_t n = self->n;
    pg_vec changed = v_zero();
    PG_EACH(n, {
        pg_vec low = V_GET(self->edges), point = low, found = v_splat(-1);
        for (int64_t piece = 0; piece < self->count; piece++) {
            pg_vec aim = V_GET(self->aims + piece * n), high = V_GET(self->edges + piece * n + n);
            pg_vec clamped = v_clamp(aim, low, high);
            point = v_select(v_less(low, aim), clamped, point);
            found = v_select(v_both(v_equal(aim, clamped), v_less(low, high)),
                             v_splat((double)piece), found);
            low = high;
        }
        V_PUT(self->x, point);
        changed = v_either(changed, v_both(v_first(lanes), v_differ(found, V_GET(self->piece))));
        V_PUT(self->piece, found);
    });
    return v_bits(changed);
}

static bool follow_aims(pg_pieces *self) {
    int64_t n = self->n;
    bool changed = false;
    for (int64_t i = 0; i < n; i++) {
        for (int64_t piece = 0; piece < self->count && self->piece[i] < 0; piece++) {
            double aim = self->aims[piece * n + i], x = self->x[i];
            double low = self->edges[piece * n + i], high = self->edges[piece * n + n + i];
            if (low < high && ((x == low && aim >= low) || (x == high && aim <= high))) {
                self->piece[i] = (double)piece;
                changed = true;
            }
        }
        if (self->piece[i] >= 0)
            self->x[i] = self->aims[(int64_t)self->piece[i] * n + i];
    }
    return changed;
}

double pg_pieces_overrun(const pg_pieces *self, int64_t ball) {
    const double *center = self->polytope->terms[ball].center;
    double overrun = 0;
    for (int64_t i = 0; i < self->n; i++)
        if (self->piece[i] >= 0)
            overrun += 2 * pg_max(self->normals[ball * self->n + i] * (center[i] - self->x[i]), 0);
    return overrun;
}

bool pg_pieces_locate(pg_pieces *self) {
    int64_t n = self->n;
    bool changed = (self->relaxed ? follow_aims : clamp_aims)(self);
    PG_EACH(n, {
        pg_vec found = V_GET(self->piece);
        V_PUT(self->open, v_keep(v_differ(found, v_splat(-1)), V_GET(self->scale)));
        for (int64_t k = 0; k < self->polytope->ball_count; k++) {
            pg_vec weight = V_GET(self->polytope->terms[k].weight);
            V_PUT(self->normals + k * n, v_select(v_less(found, V_GET(self->places + k * n)),
                                                  v_sub(v_zero(), weight), weight));
        }
    });
    return changed;
}

/* Each variable lowers the dual's slope for as long as it is free in this piece. */
static void lay_ramps(pg_pieces *self, int64_t piece) {
    int64_t n = self->n, at = piece * n;
    const pg_ramps *ramps = &self->ramps;
    pg_vec never = v_splat(INFINITY);
    PG_EACH(n, {
        pg_vec push = V_GET(self->pushes + at), falls = v_less(v_zero(), push);
        pg_vec low = V_GET(self->edges + at), high = V_GET(self->edges + at + n);
        /* Mirrored so that the aim rises. */
        pg_vec sign = v_select(falls, v_splat(-1), v_splat(1));
        pg_vec aim = v_mul(sign, V_GET(self->aims + at));
        pg_vec near = v_mul(sign, v_select(falls, high, low));
        pg_vec far = v_mul(sign, v_select(falls, low, high));
        if (self->relaxed) {
            pg_vec own = v_equal(V_GET(self->piece), v_splat((double)piece));
            pg_vec enters =
                v_both(v_less(V_GET(self->piece), v_zero()),
                       v_both(v_equal(near, v_mul(sign, V_GET(self->x))), v_less(near, far)));
            near = v_select(own, aim, v_select(enters, near, never));
            far = never;
        }
        pg_vec force = v_abs(push), entry = v_max(near, aim);
        pg_vec speed = v_mul(v_mul(force, V_GET(self->scale)), V_GET(self->scale));
        pg_vec crossed = v_both(v_less(v_zero(), speed), v_less(entry, far));
        V_PUT(ramps->start + at, v_keep(crossed, v_div(v_sub(entry, aim), speed)));
        V_PUT(ramps->end + at, v_keep(crossed, v_div(v_sub(far, aim), speed)));
        V_PUT(ramps->rate + at, v_mul(force, speed));
        V_PUT(ramps->height + at, v_keep(crossed, v_mul(force, v_sub(far, entry))));
    });
}

double pg_pieces_search(pg_pieces *self, double limit, double rounding, double *slope) {
    for (int64_t piece = 0; piece < self->count; piece++)
        lay_ramps(self, piece);
    return pg_climb_ramps(&self->ramps, limit, rounding, slope);
}

void pg_pieces_move(pg_pieces *self, double steps) {
    int64_t n = self->n;
    PG_EACH(n, {
        pg_vec pace = v_mul(V_GET(self->scale), V_GET(self->scale)), previous = v_splat(INFINITY);
        for (int64_t at = 0; at < self->count * n; at += n) {
            pg_vec move = v_mul(v_splat(steps), v_mul(pace, V_GET(self->pushes + at)));
            pg_vec aim = v_sub(V_GET(self->aims + at), move);
            pg_vec low = V_GET(self->edges + at), high = V_GET(self->edges + at + n);
            pg_vec rounding = v_mul(v_splat(LANDED), v_abs(move));
            aim = v_select(v_less(v_abs(aim), rounding), v_zero(), aim);
            aim = v_select(v_less(v_abs(v_sub(aim, low)), rounding), low, aim);
            aim = v_select(v_less(v_abs(v_sub(aim, high)), rounding), high, aim);
            previous = v_min(aim, previous);
            V_PUT(self->aims + at, previous);
            V_PUT(self->travel, v_max(v_abs(move), V_GET(self->travel)));
        }
    });
}

bool pg_pieces_land(pg_pieces *self, const double *forces) {
    int64_t n = self->n;
    /* Between rows at a narrow angle, far greater forces cancel without loss. */
    pg_vec any = v_zero(), longest = v_splat(pg_ratio_max(n, self->travel, self->scale));
    PG_EACH(n, {
        pg_vec scale = V_GET(self->scale), x = V_GET(self->x);
        pg_vec cancelled = v_mul(scale, v_min(v_mul(scale, V_GET(forces)), longest));
        pg_vec rounding =
            v_mul(v_splat(STRAYED), v_max(v_max(cancelled, v_abs(x)), V_GET(self->travel)));
        for (int64_t at = 0; at < self->count * n; at += n) {
            pg_vec low = V_GET(self->edges + at), high = V_GET(self->edges + at + n);
            pg_vec inside = v_both(v_less(low, x), v_less(x, high));
            pg_vec edge = v_select(v_less(v_sub(x, low), v_sub(high, x)), low, high);
            pg_vec lands = v_both(inside, v_less(v_abs(v_sub(x, edge)), rounding));
            V_PUT(self->aims + at, v_select(lands, edge, V_GET(self->aims + at)));
            any = v_either(any, lands);
        }
    });
    return v_bits(any);
}
