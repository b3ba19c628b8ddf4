#include "quadratic/anchors.h"

/* Beside the largest entry of a direction or of a row of the inverse: a move that is rounding, and
 * the least pivot. */
#define DRIFT 1e-12
#define LEAST_PIVOT 1e-11

/* A slack below this share of its constraint's terms is none. */
#define TOUCHING (PG_FEW_ROUNDINGS * PG_EPSILON)

/* Beside the gradient: what a sound inverse may leave of it on the anchors. */
#define UNBALANCED 1e-11

/* Each mending gains nearly all digits, so more would show that the inverse is spoilt. */
enum { MOST_MENDINGS = 3 };

void pg_anchors_create(pg_anchors *self, const pg_polytope *polytope, pg_arena *arena) {
    int64_t n = self->n = polytope->n, count = self->count = pg_constraint_count(polytope);
    self->polytope = polytope;
    self->charge = 1;
    self->anchor = pg_allocate(arena, count, sizeof(int64_t));
    self->place = pg_allocate(arena, self->stride, sizeof(int64_t));
    self->list = pg_allocate(arena, n, sizeof(int64_t));
    self->inverse = pg_doubles(arena, count * count);
    self->slopes = pg_doubles(arena, polytope->term_count * n);
    double **per_variable[] = {&self->size, &self->amounts, &self->work};
    double **per_constraint[] = {&self->multipliers, &self->column, &self->rates, &self->terms};
    pg_vectors(arena, self->stride, per_variable, PG_COUNT(per_variable));
    pg_vectors(arena, count, per_constraint, PG_COUNT(per_constraint));
    if (pg_penalty_of(polytope) && !arena->failed)
        self->tilt = self->slopes + polytope->ball_count * n;
}

static const double *normal_of(const pg_anchors *self, int64_t j) {
    int64_t ball = j - self->polytope->rows.rows;
    return ball < 0 ? self->polytope->dense + j * self->n : self->slopes + ball * self->n;
}

static void enter_piece(pg_anchors *self, int64_t i, double side) {
    const pg_polytope *polytope = self->polytope;
    self->lower[i] = polytope->lower[i];
    self->upper[i] = polytope->upper[i];
    for (int64_t k = 0; k < polytope->term_count; k++)
        self->slopes[k * self->n + i] =
            (k < polytope->ball_count ? 1 : self->charge) *
            pg_l1_piece(&polytope->terms[k], i, self->x[i], side, self->lower + i, self->upper + i);
}

void pg_anchors_pose(pg_anchors *self, const double *x, const double *g) {
    const pg_polytope *polytope = self->polytope;
    int64_t n = self->n, count = self->count;
    pg_fill(self->stride, 0, self->x);
    pg_copy(n, x, self->x);
    pg_copy(n, polytope->lower, self->lower);
    pg_copy(n, polytope->upper, self->upper);
    for (int64_t i = 0; i < n && polytope->term_count > 0; i++)
        enter_piece(self, i, x[i] == self->lower[i] ? 1 : x[i] == self->upper[i] ? -1 : -g[i]);
    for (int64_t i = 0; i < self->stride; i++)
        self->place[i] = -1;
    pg_fill(self->stride, 0, self->size);
    pg_fill(self->stride, 0, self->basic);
    pg_fill(count * count, 0, self->inverse);
    pg_polytope_excess(polytope, x, self->rates, self->terms);
    for (int64_t j = 0; j < count; j++) {
        const double *normal = normal_of(self, j);
        PG_EACH(n, V_PUT(self->size, v_max(v_abs(V_GET(normal)), V_GET(self->size))););
        bool slack = !polytope->equality[j] && -self->rates[j] > TOUCHING * self->terms[j];
        self->x[n + j] = slack ? -self->rates[j] : 0;
        self->upper[n + j] = polytope->equality[j] ? 0 : INFINITY;
        self->size[n + j] = self->basic[n + j] = self->inverse[j * count + j] = 1;
        self->anchor[j] = n + j;
        self->place[n + j] = j;
    }
}

void pg_anchors_weigh_slacks(const pg_anchors *self, double *weights) {
    for (int64_t j = 0; j < self->count; j++) {
        const double *normal = normal_of(self, j);
        pg_vec largest = v_splat(PG_TINY);
        PG_EACH(self->n, largest = v_max(v_abs(v_mul(V_GET(normal), V_GET(weights))), largest););
        weights[self->n + j] = v_largest(largest);
    }
}

/* out = start + the constraints' normals with these weights; the slacks' entries are the weights.
 */
static void combine(const pg_anchors *self, const double *weights, const double *start,
                    double *out) {
    const pg_polytope *polytope = self->polytope;
    int64_t n = self->n, rows = polytope->rows.rows;
    pg_row_combination(rows, n, n, polytope->dense, weights, start, out);
    if (polytope->ball_count > 0)
        pg_row_combination(polytope->ball_count, n, n, self->slopes, weights + rows, out, out);
    for (int64_t i = n; i < self->stride; i++)
        out[i] = i - n < self->count ? weights[i - n] : 0;
}

void pg_anchors_pull(pg_anchors *self, const double *g, double *pull) {
    int64_t count = self->count;
    if (self->tilt) {
        pg_add_scaled(self->n, g, 1, self->tilt, pull);
        g = pull;
    }
    pg_fill(count, 0, self->multipliers);
    for (int64_t j = 0; j < count; j++)
        if (self->anchor[j] < self->n)
            pg_add_scaled(count, self->multipliers, -g[self->anchor[j]], self->inverse + j * count,
                          self->multipliers);
    combine(self, self->multipliers, g, pull);
}

double pg_anchors_push_terms(const pg_anchors *self, const double *direction) {
    return pg_dot_magnitude(self->n, direction, self->size) *
               pg_norm_max(self->count, self->multipliers) +
           (self->tilt ? pg_dot_magnitude(self->n, direction, self->tilt) : 0);
}

/* By how much each variable's pull rises from below the kink that it rests on to above it. A ball
 * that pulls will soon be let go, and with `pushing` counts for nothing. */
static void find_jumps(const pg_anchors *self, bool pushing, double *jumps) {
    const pg_polytope *polytope = self->polytope;
    pg_fill(self->n, 0, jumps);
    for (int64_t k = 0; k < polytope->term_count; k++) {
        const pg_l1 *term = &polytope->terms[k];
        double factor =
            k < polytope->ball_count ? self->multipliers[polytope->rows.rows + k] : self->charge;
        pg_vec twice = v_splat(pushing && factor < 0 ? 0 : 2 * factor);
        PG_EACH(factor != 0 ? self->n : 0, {
            pg_vec weight =
                v_keep(v_equal(V_GET(self->x), V_GET(term->center)), V_GET(term->weight));
            V_PUT(jumps, v_fma(twice, weight, V_GET(jumps)));
        });
    }
}

/* The lanes that are not basic, and rest on a kink at the lower or the upper end of their piece. */
PG_INLINE pg_vec on_kink(const pg_anchors *self, const double *end, const double *bound, int64_t i,
                         int64_t lanes) {
    pg_vec x = V_GET(self->x);
    return v_both(v_both(v_equal(x, V_GET(end)), v_differ(x, V_GET(bound))),
                  v_equal(V_GET(self->basic), v_zero()));
}

void pg_anchors_cross_kinks(pg_anchors *self, double *pull) {
    const pg_polytope *polytope = self->polytope;
    double *jumps = self->work;
    self->listed = 0;
    if (polytope->term_count == 0)
        return;
    find_jumps(self, true, jumps);
    PG_EACH(self->n, {
        pg_vec down = v_both(on_kink(self, self->lower, polytope->lower, i, lanes),
                             v_less(V_GET(jumps), V_GET(pull)));
        pg_vec up = v_both(on_kink(self, self->upper, polytope->upper, i, lanes),
                           v_less(v_add(V_GET(pull), V_GET(jumps)), v_zero()));
        for (uint64_t bits = v_bits(v_either(down, up)); bits; bits &= bits - 1)
            self->list[self->listed++] = i + pg_lowest_bit(bits);
    });
    if (self->listed > 0)
        find_jumps(self, false, jumps);
    for (int64_t k = 0; k < self->listed; k++) {
        int64_t i = self->list[k];
        double side = pull[i] > 0 ? -1 : 1;
        enter_piece(self, i, side);
        pull[i] += side * jumps[i];
    }
}

/* A small pivot leaves errors in the inverse, on which a later one may pivot in turn. */
static bool anchors_balance(const pg_anchors *self, const double *g, const double *pull) {
    double steepest = 0, left = 0;
    for (int64_t j = 0; j < self->count; j++) {
        int64_t i = self->anchor[j];
        double tilt = self->tilt && i < self->n ? fabs(self->tilt[i]) : 0;
        steepest = pg_max((fabs(g[i]) + tilt) / self->size[i], steepest);
        left = pg_max(fabs(pull[i]) / self->size[i], left);
    }
    return left <= UNBALANCED * steepest + PG_MET * pg_norm_max(self->count, self->multipliers);
}

void pg_anchors_push_sizes(const pg_anchors *self, double *out) {
    pg_fill(self->n, 0, out);
    for (int64_t j = 0; j < self->count; j++) {
        const double *normal = normal_of(self, j);
        pg_vec weight = v_splat(fabs(self->multipliers[j]));
        PG_EACH(self->multipliers[j] != 0 ? self->n : 0,
                V_PUT(out, v_fma(weight, v_abs(V_GET(normal)), V_GET(out))););
    }
}

bool pg_anchors_hold_firmly(pg_anchors *self, const double *g, const double *pull,
                            const double *rounding) {
    const pg_polytope *polytope = self->polytope;
    pg_vec weak = v_zero();
    PG_EACH(self->stride, {
        pg_vec x = V_GET(self->x), slope = V_GET(pull), least = V_GET(rounding);
        pg_vec rises = v_both(v_less(x, V_GET(self->upper)), v_less(slope, least));
        pg_vec falls = v_both(v_less(V_GET(self->lower), x), v_less(v_sub(v_zero(), slope), least));
        weak =
            v_either(weak, v_both(v_either(rises, falls), v_equal(V_GET(self->basic), v_zero())));
    });
    find_jumps(self, true, self->work);
    PG_EACH(polytope->term_count > 0 ? self->n : 0, {
        pg_vec kinked = v_either(on_kink(self, self->lower, polytope->lower, i, lanes),
                                 on_kink(self, self->upper, polytope->upper, i, lanes));
        pg_vec margin = v_sub(V_GET(self->work), v_abs(V_GET(pull)));
        weak = v_either(weak, v_both(kinked, v_less(margin, V_GET(rounding))));
    });
    return !v_bits(weak) && anchors_balance(self, g, pull);
}

/* How far each anchor must fall when variable q rises by one. */
static void find_rates(pg_anchors *self, int64_t q) {
    int64_t count = self->count;
    for (int64_t j = 0; j < count; j++)
        self->column[j] = q < self->n ? normal_of(self, j)[q] : q - self->n == j;
    pg_row_dots(count, count, count, self->inverse, self->column, self->rates);
}

void pg_anchors_edge(pg_anchors *self, int64_t q, double *edge) {
    find_rates(self, q);
    pg_fill(self->stride, 0, edge);
    self->listed = 0;
    for (int64_t j = -1; j < self->count; j++) {
        int64_t variable = j < 0 ? q : self->anchor[j];
        edge[variable] = j < 0 ? 1 : -self->rates[j];
        if (variable < self->n && edge[variable] != 0) {
            self->list[self->listed] = variable;
            self->amounts[self->listed++] = edge[variable];
        }
    }
}

bool pg_anchors_only_drift(const pg_anchors *self, const double *direction, int64_t variable) {
    if (self->place[variable] < 0)
        return false;
    pg_vec largest = v_zero();
    PG_EACH(self->stride,
            largest = v_max(v_abs(v_mul(V_GET(direction), V_GET(self->size))), largest););
    return fabs(direction[variable]) * self->size[variable] <= DRIFT * v_largest(largest);
}

int64_t pg_anchors_successor(pg_anchors *self, int64_t variable) {
    const double *row = self->inverse + self->place[variable] * self->count;
    double *firmness = self->work;
    combine(self, row, NULL, firmness);
    PG_EACH(self->stride, {
        pg_vec size = v_max(V_GET(self->size), v_splat(DBL_MIN));
        V_PUT(firmness, v_div(v_mul(v_abs(V_GET(firmness)), V_GET(self->basic)), size));
    });
    for (int64_t j = 0; j < self->count; j++)
        firmness[self->anchor[j]] = 0;
    double best = pg_norm_max(self->stride, firmness);
    return best > LEAST_PIVOT * pg_norm_max(self->count, row)
               ? pg_index_of(self->stride, firmness, best)
               : -1;
}

void pg_anchors_replace(pg_anchors *self, int64_t variable, int64_t successor) {
    int64_t count = self->count, place = self->place[variable];
    double *row = self->inverse + place * count;
    find_rates(self, successor);
    pg_scale(count, 1 / self->rates[place], row, row);
    for (int64_t j = 0; j < count; j++) {
        double *other = self->inverse + j * count;
        if (j != place && self->rates[j] != 0)
            pg_add_scaled(count, other, -self->rates[j], row, other);
        if (successor >= self->n) /* so that a slack constraint has no multiplier at all */
            other[successor - self->n] = j == place;
    }
    self->anchor[place] = successor;
    self->place[successor] = place;
    self->place[variable] = -1;
    self->basic[successor] = 1;
}

/* Leaves in `rates` each constraint's miss. */
static void find_misses(pg_anchors *self) {
    pg_polytope_excess(self->polytope, self->x, self->rates, self->terms);
    for (int64_t j = 0; j < self->count; j++) {
        int64_t slack = self->n + j;
        if (self->place[slack] >= 0)
            self->x[slack] = pg_clamp(-self->rates[j], 0, self->upper[slack]);
        self->rates[j] += self->x[slack];
    }
}

/* Copies to `column` the misses beyond this share of their terms, and tells if there are any. */
static bool select_misses(pg_anchors *self, double share) {
    pg_vec any = v_zero();
    PG_EACH(self->count, {
        pg_vec miss = V_GET(self->rates),
               terms = v_add(V_GET(self->terms), V_GET(self->x + self->n));
        pg_vec allowed = v_mul(v_splat(share), terms);
        pg_vec large = v_differ(v_min(allowed, v_abs(miss)), v_abs(miss));
        V_PUT(self->column, v_keep(large, miss));
        any = v_either(any, large);
    });
    return v_bits(any);
}

static bool mend_anchors(pg_anchors *self) {
    int64_t count = self->count;
    bool moved = false;
    select_misses(self, PG_MET);
    for (int64_t j = 0; j < count; j++) {
        int64_t i = self->anchor[j];
        if (i >= self->n)
            continue;
        const double *row = self->inverse + j * count;
        double x = self->x[i] - pg_dot(count, row, self->column);
        double rounding = 2 * PG_MET * pg_dot_magnitude(count, row, self->terms);
        rounding = pg_max(rounding, PG_MET * fabs(x - self->x[i]));
        x = x - self->lower[i] <= rounding   ? self->lower[i]
            : self->upper[i] - x <= rounding ? self->upper[i]
                                             : x;
        moved |= x != self->x[i];
        self->x[i] = x;
    }
    return moved;
}

bool pg_anchors_restore(pg_anchors *self) {
    find_misses(self);
    for (int mending = 0; mending < MOST_MENDINGS && mend_anchors(self); mending++)
        find_misses(self);
    return !select_misses(self, TOUCHING);
}
