#include "quadratic/pivots.h"

#include "quadratic/active_set.h"
#include "quadratic/interior.h"

enum { MOST_VECTORS = 8, BLOCK = MOST_VECTORS * PG_LANES };

/* Few variables are swept twice, so more sweeps than this are likely to be a cycle. */
enum { SWEEPS_PER_VARIABLE = 2 };

/* The next matrix is fetched in this many parts, one with each sweep, if it fits in the cache. */
enum { FETCHES = 8, MOST_FETCHED = 1 << 17 };

/* A sweep that would change f by less than this share of its terms is chasing rounding. */
#define LEAST_GAIN (16 * PG_EPSILON * PG_EPSILON)

/* Up to this size, finding a shared Hessian's interior costs little even beside a single solve. */
enum { MOST_INVERTED = 64 };

/* A problem starts there if this share of its minimum on all variables is positive. About half of a
 * sparse solution's zeros are, by chance; those below DUST times the largest do not count. */
#define MOSTLY_POSITIVE 0.66
#define DUST 1e-8

/* With D the Hessian's diagonal, the tableau is H - 2 D (on the free variables) less the sum of
 * u u' / pivot over the sweeps. `values` holds the slope of each fixed variable, and -D x of each
 * free one, which gives both the same units. Past the variables, it and the sweeps are zero. */
struct pg_pivots {
    int64_t n, stride, capacity, count;
    int64_t vertex; /* the first two sweeps free it and impose the row; -1 without one */
    bool shares_hessian, has_diagonal;
    pg_interior *interior; /* NULL unless the Hessian is shared and small */
    bool inside;           /* it stands for H, and for the sweeps that lead to it */
    const double *rows;    /* of either */
    int64_t row_stride;
    pg_span upcoming;
    int64_t *swept;
    double *sweeps, *factors; /* each one's u and -1 / pivot */
    double *values, *diagonal;
    double *curvatures; /* the tableau's diagonal: positive if fixed, and negative if free */
    double *signs;      /* 1 and -1 likewise */
};

pg_pivots *pg_pivots_create(int64_t n, bool shares_hessian, pg_arena *arena) {
    pg_pivots *self = pg_allocate_struct(arena, sizeof *self);
    if (!self)
        return NULL;
    *self = (pg_pivots){n, pg_padded(n), .capacity = SWEEPS_PER_VARIABLE * n};
    self->shares_hessian = shares_hessian;
    self->interior = shares_hessian && n <= MOST_INVERTED ? pg_interior_create(n, arena) : NULL;
    self->swept = pg_allocate(arena, self->capacity, sizeof(int64_t));
    self->sweeps = pg_doubles(arena, self->capacity * self->stride);
    self->factors = pg_doubles(arena, self->capacity);
    double **vectors[] = {&self->values, &self->diagonal, &self->curvatures, &self->signs};
    pg_vectors(arena, self->stride, vectors, PG_COUNT(vectors));
    return self;
}

/* The mask of variable k, among those from `first` on. */
PG_INLINE pg_vec only(int64_t k, int64_t first) {
    return v_equal(v_add(v_lane_numbers(), v_splat((double)first)), v_splat((double)k));
}

/* Returns whether it is positive. */
static bool read_diagonal(pg_pivots *self, const double *hessian) {
    int64_t n = self->n;
    int wrong = 0;
    PG_EACH(n, {
        pg_vec entries = v_load_spaced(hessian + i * (n + 1), n + 1, lanes);
        entries = v_select(v_first(lanes), entries, v_splat(1));
        v_store(self->diagonal + i, entries);
        wrong |= v_bits(v_less(v_zero(), entries)) ^ ((1 << PG_LANES) - 1);
    });
    return !wrong;
}

/* Applies the two sweeps that put all of `total` on the vertex. */
static void impose_row(const pg_pivots *self, double total, double *values) {
    pg_vec level = v_splat(values[self->vertex]);
    PG_EACH(self->n, {
        pg_vec above = v_keep(v_first(lanes), v_sub(v_load(values + i), level));
        v_store(values + i, v_fma(v_splat(-total), v_load(self->sweeps + self->stride + i), above));
    });
}

static void start_at_best_vertex(pg_pivots *self, const double *hessian, double total) {
    int64_t n = self->n;
    pg_add_scaled(self->stride, self->values, 0.5 * total, self->diagonal, self->sweeps);
    int64_t vertex = self->vertex = pg_index_of_least(n, self->sweeps);
    double pivot = self->diagonal[vertex], inverse = 1 / pivot;
    PG_EACH(n, {
        pg_vec here = only(vertex, i), diagonal = v_load(self->diagonal + i);
        pg_vec u = v_select(here, v_zero(), V_GET(hessian + vertex * n));
        v_store(self->sweeps + i, u);
        v_store(self->sweeps + self->stride + i, v_keep(v_first(lanes), v_sub(v_splat(pivot), u)));
        pg_vec along_edge = v_fma(v_splat(-2), u, v_add(diagonal, v_splat(pivot)));
        v_store(self->curvatures + i, v_select(here, v_zero(), along_edge));
        v_store(self->signs + i, v_select(here, v_splat(-1), v_splat(1)));
    });
    self->factors[0] = -inverse;
    self->factors[1] = inverse;
    self->count = 2;
    impose_row(self, total, self->values);
}

static void start_outside(pg_pivots *self, const double *hessian, const double *linear,
                          double total) {
    PG_EACH(self->n, {
        v_store(self->values + i, V_GET(linear));
        v_store(self->curvatures + i, v_load(self->diagonal + i));
        v_store(self->signs + i, v_splat(1));
    });
    self->inside = false;
    self->rows = hessian;
    self->row_stride = self->n;
    self->vertex = -1;
    if (total > 0)
        start_at_best_vertex(self, hessian, total);
}

static bool is_mostly_positive(const pg_pivots *self) {
    pg_vec dust = v_splat(-DUST * pg_norm_max(self->stride, self->values));
    int64_t count = 0;
    for (int64_t i = 0; i < self->stride; i += PG_LANES)
        count += pg_lane_count(v_bits(v_less(v_load(self->values + i), dust)));
    return (double)count >= MOSTLY_POSITIVE * (double)self->n;
}

/* Returns false unless the solution looks nearer from there. */
static bool start_inside(pg_pivots *self, const double *hessian, const double *linear,
                         double total) {
    pg_interior *interior = self->interior;
    if (!interior || !pg_interior_prepare(interior, hessian, self->diagonal, total > 0))
        return false;
    PG_EACH(self->n, v_store(self->values + i, V_GET(linear)););
    pg_interior_apply(interior, total, self->values);
    if (!is_mostly_positive(self))
        return false;
    PG_EACH(self->n, {
        v_store(self->curvatures + i, v_load(interior->curvatures + i));
        v_store(self->signs + i, v_select(v_first(lanes), v_splat(-1), v_splat(1)));
    });
    self->inside = true;
    self->rows = interior->rows;
    self->row_stride = self->stride;
    self->vertex = interior->vertex;
    return true;
}

/* Ranks the variables on the wrong side by what their sweeps would change in f. Others get 0. */
PG_INLINE pg_vec rank_of(pg_vec value, pg_vec curvature, pg_vec sign, int64_t first) {
    pg_vec slope = v_mul(value, sign);
    return v_keep(v_less(slope, v_zero()), v_rank(slope, v_abs(curvature), first));
}

/* Sweeps variable k in the entries from `first` on, and returns their highest ranks. `vectors` is a
 * constant, so that the tableau's column stays in registers. */
PG_INLINE pg_vec sweep_block(const pg_pivots *self, int vectors, int64_t first, int64_t k,
                             double factor, pg_vec move, pg_vec flipped) {
    const pg_pivots kept = *self; /* vector stores may alias anything */
    const double *start = kept.rows + k * kept.row_stride;
    pg_vec u[MOST_VECTORS], largest = v_zero(), own = v_splat(kept.inside ? start[k] : 0);
    for (int v = 0; v < vectors; v++) {
        int64_t i = first + v * PG_LANES;
        pg_vec entries = v_load_some(start + i, v < vectors - 1 ? PG_LANES : kept.n - i);
        u[v] = v_select(only(k, i), own, entries);
    }
    double *row = kept.sweeps;
    for (int64_t j = 0; j < kept.count; j++, row += kept.stride) {
        pg_vec weight = v_splat(row[k] * kept.factors[j]);
        for (int v = 0; v < vectors; v++)
            u[v] = v_fma(weight, v_load(row + first + v * PG_LANES), u[v]);
    }
    for (int v = 0; v < vectors; v++) {
        int64_t i = first + v * PG_LANES;
        pg_vec here = only(k, i), sign = v_load(kept.signs + i);
        pg_vec value = v_fma(move, u[v], v_load(kept.values + i));
        pg_vec curvature = v_fma(v_mul(v_splat(factor), u[v]), u[v], v_load(kept.curvatures + i));
        curvature = v_select(here, flipped, curvature);
        sign = v_select(here, v_sub(v_zero(), sign), sign);
        v_store(row + i, u[v]);
        v_store(kept.values + i, value);
        v_store(kept.curvatures + i, curvature);
        v_store(kept.signs + i, sign);
        largest = v_max(rank_of(value, curvature, sign, i), largest);
    }
    return largest;
}

/* Always sweeps the highest in rank. The vectors after the whole blocks number `tail`. */
PG_INLINE bool sweep_until_solved(pg_pivots *self, int64_t blocks, int tail, double total) {
    double shared = self->vertex < 0 ? 0 : self->diagonal[self->vertex];
    double terms = shared * total * total;
    int64_t stride = (blocks * MOST_VECTORS + tail) * PG_LANES;
    pg_vec largest = v_zero();
    for (int64_t i = 0; i < stride; i += PG_LANES)
        largest = v_max(rank_of(v_load(self->values + i), v_load(self->curvatures + i),
                                v_load(self->signs + i), i),
                        largest);
    pg_span upcoming = self->upcoming;
    uintptr_t part = (upcoming.end - upcoming.first) / FETCHES;
    pg_prefetch_some(&upcoming, part);
    for (double rank; (rank = v_largest(largest)) > 0; self->count++) {
        int64_t k = pg_place_of(rank);
        double value = self->values[k], diagonal = self->diagonal[k];
        double factor = -1 / self->curvatures[k], gain = fabs(value * value * factor);
        if (gain <= LEAST_GAIN * terms)
            break;
        terms += gain;
        pg_prefetch_some(&upcoming, part);
        if (!(self->signs[k] * self->curvatures[k] > PG_CLEAR_PIVOT * (diagonal + shared)) ||
            !(terms < PG_HUGE) || self->count == self->capacity)
            return false;
        /* Its new curvature is written outright, since the update would cancel digits. */
        pg_vec move = v_splat(value * factor), flipped = v_splat(diagonal * factor * diagonal);
        largest = sweep_block(self, tail, blocks * BLOCK, k, factor, move, flipped);
        for (int64_t first = 0; first < blocks * BLOCK; first += BLOCK)
            largest =
                v_max(sweep_block(self, MOST_VECTORS, first, k, factor, move, flipped), largest);
        self->swept[self->count] = k;
        self->factors[self->count] = factor;
    }
    pg_prefetch_if_short(upcoming);
    return true;
}

static bool find_face(pg_pivots *self, double total) {
    int64_t blocks = (self->n - 1) / BLOCK;
    switch ((self->stride - blocks * BLOCK) / PG_LANES) {
#define TAIL(count)                                                                                \
    case count:                                                                                    \
        return blocks ? sweep_until_solved(self, blocks, count, total)                             \
                      : sweep_until_solved(self, 0, count, total);
        TAIL(1) TAIL(2) TAIL(3) TAIL(4) TAIL(5) TAIL(6) TAIL(7) TAIL(8)
#undef TAIL
    }
    return false;
}

bool pg_pivots_solve(pg_pivots *self, const double *hessian, const double *linear, double total,
                     pg_span upcoming, double *x) {
    self->count = 0;
    if (!(self->shares_hessian && self->has_diagonal) &&
        !(self->has_diagonal = read_diagonal(self, hessian)))
        return false;
    self->upcoming = upcoming.end - upcoming.first <= MOST_FETCHED ? upcoming : (pg_span){0};
    if (!start_inside(self, hessian, linear, total))
        start_outside(self, hessian, linear, total);
    if (!find_face(self, total))
        return false;

    pg_vec not_finite = v_zero();
    PG_EACH(self->n, {
        pg_vec is_free = v_less(v_load(self->signs + i), v_zero());
        pg_vec diagonal = v_load(self->diagonal + i), value = v_load(self->values + i);
        not_finite = v_either(not_finite, v_differ(v_sub(value, value), v_zero()));
        V_PUT(x, v_keep(is_free, v_max(v_div(v_sub(v_zero(), value), diagonal), v_zero())));
    });
    return !v_bits(not_finite);
}

bool pg_pivots_refine(pg_pivots *self, const double *x, const double *g, double level, double scale,
                      double *target) {
    int64_t stride = self->stride;
    double *values = self->values;
    PG_EACH(self->n, {
        pg_vec slope = v_mul(v_splat(scale), v_sub(V_GET(g), v_splat(level)));
        v_store(values + i, v_keep(v_first(lanes), slope));
    });
    if (self->inside)
        pg_interior_apply(self->interior, 0, values);
    else if (self->vertex >= 0)
        impose_row(self, 0, values);
    for (int64_t j = self->inside || self->vertex < 0 ? 0 : 2; j < self->count; j++) {
        pg_vec move = v_splat(values[self->swept[j]] * self->factors[j]);
        const double *u = self->sweeps + j * stride;
        for (int64_t i = 0; i < stride; i += PG_LANES)
            v_store(values + i, v_fma(move, v_load(u + i), v_load(values + i)));
    }
    pg_vec wrong = v_zero();
    PG_EACH(self->n, {
        pg_vec is_free = v_less(v_load(self->signs + i), v_zero()), value = v_load(values + i);
        pg_vec moved = v_sub(V_GET(x), v_div(value, v_load(self->diagonal + i)));
        pg_vec margin = v_select(is_free, moved, value);
        wrong = v_either(wrong, v_differ(v_sub(margin, v_abs(margin)), v_zero()));
        V_PUT(target, v_keep(is_free, moved));
    });
    return !v_bits(wrong);
}

/* A free variable's curvature is D squared over the pivot that it would have if freed last. */
double pg_pivots_softness(const pg_pivots *self) {
    pg_vec sum = v_zero();
    for (int64_t i = 0; i < self->stride; i += PG_LANES) {
        pg_vec diagonal = v_load(self->diagonal + i);
        pg_vec inverse = v_div(v_div(v_abs(v_load(self->curvatures + i)), diagonal), diagonal);
        sum = v_add(v_keep(v_less(v_load(self->signs + i), v_zero()), inverse), sum);
    }
    return v_sum(sum);
}

double pg_pivots_work(const pg_pivots *self) {
    return 0.5 * (double)(self->count * self->count * self->stride);
}
